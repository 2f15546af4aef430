"""The tracker node with its default settings, against a bare rclpy relay of the same messages.

Each runs as a process of its own. This one publishes measurements that are already serialised, and
looks at the replies only afterwards, so that its own work is in none of the figures: a latency runs
from just before the publish call to the time at which DDS received the reply.
"""

from __future__ import annotations

import logging
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import Row

DOMAIN = 59
LATENCY_RATE = 200.0  # Hz
STAMP_STEP = 10_000_000  # nanoseconds from one measurement to the next, at any rate
MAX_UNREAD = 4900  # Fast DDS holds no more than 5,000 replies
TIMEOUT = 60.0  # seconds
PROMPT_DISCOVERY = Path(__file__).parents[1] / "test" / "node" / "prompt_discovery.xml"
PROFILE_VARIABLES = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
PROGRAMS = {
    "node": (["tracker_node"], "mtkf_ros/msg/StateEstimate", "estimate"),
    "relay": (
        [sys.executable, str(Path(__file__).with_name("relay.py"))],
        "mtkf_ros/msg/FadingMeasurement",
        "relayed",
    ),
    "spun": (
        [sys.executable, str(Path(__file__).with_name("spun.py"))],
        "mtkf_ros/msg/StateEstimate",
        "estimate",
    ),
}
# With the cheapest filter, whose own time hides the least of what the loop saves.
PROGRAMS |= {
    f"{name}_kalman": ([*command, "--ros-args", "-p", "filter:=kalman", "--"], *reply)
    for name, (command, *reply) in PROGRAMS.items()
    if name != "relay"
}
RIVALS = "node", "relay"


class Subject:
    """One of the two programs, with a publisher to feed it and a subscription to its replies."""

    def __init__(self, name: str, serial: int) -> None:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        from mtkf_ros.input.conversion import FADING
        from mtkf_ros.nodes.endpoints import message_class
        from mtkf_ros.output.messages import Messages

        command, reply_type, reply_topic = PROGRAMS[name]
        space = f"/{name}{serial}"
        self._node = node = rclpy.create_node("driver", namespace=space)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._publisher = node.create_publisher(message_class(FADING), "mtkf/measurement", 100)
        self._arrivals: list[int] = []
        node.create_subscription(
            message_class(reply_type), f"mtkf/{reply_topic}", self._note, MAX_UNREAD, raw=True
        )
        self._messages, self._steps = Messages(message_class), count(1)
        self._random = np.random.default_rng(0)
        self._command = [*command, "--ros-args", "-r", f"__ns:={space}", "--log-level", "error"]
        self._child: subprocess.Popen[bytes] | None = None

    def start(self) -> float:
        """Start the program, and return the seconds until its first reply."""
        began = time.time_ns()
        self._child = subprocess.Popen(self._command)
        while not self._arrivals:
            if self._child.poll() is not None or time.time_ns() - began > TIMEOUT * 1e9:
                raise RuntimeError(f"{self._command[0]} gave no reply")
            self._publisher.publish(self._measurements(1)[0])
            self._executor.spin_once(timeout_sec=0.01)
        return (self._arrivals[0] - began) / 1e9

    def feed(self, rate: float, duration: float) -> np.ndarray | None:
        """Each measurement's latency in seconds, or None if one was lost or could not be sent."""
        self._collect(0)
        self._arrivals.clear()
        sent, measurements = [], self._measurements(min(round(rate * duration), MAX_UNREAD))
        began = time.perf_counter()
        for index, measurement in enumerate(measurements):
            if (wait := began + index / rate - time.perf_counter()) > 0.0:
                time.sleep(wait)
            sent.append(time.time_ns())
            self._publisher.publish(measurement)
        on_time = time.perf_counter() - began < 1.05 * len(sent) / rate
        time.sleep(0.1)
        self._collect(len(sent))
        if len(self._arrivals) != len(sent) or not on_time:
            return None
        return (np.array(self._arrivals) - sent) / 1e9

    def processor_time(self) -> float:
        """The seconds that all of the program's threads have run."""
        assert self._child is not None
        threads = Path(f"/proc/{self._child.pid}/task").glob("*/schedstat")
        return sum(int(file.read_text().split()[0]) for file in threads) / 1e9

    def stop(self) -> None:
        if self._child is not None:
            self._child.terminate()
            try:
                self._child.wait(5.0)
            except subprocess.TimeoutExpired:  # rclpy.spin can sleep through a signal
                self._child.kill()
                self._child.wait()
        self._executor.shutdown()
        self._node.destroy_node()

    def _note(self, _message: bytes, info: dict[str, Any]) -> None:
        self._arrivals.append(info["received_timestamp"])

    def _collect(self, expected: int) -> None:
        """Take replies until no more come."""
        before = -1
        while len(self._arrivals) > before:
            before = len(self._arrivals)
            self._executor.spin_once(timeout_sec=0.5 if before < expected else 0.05)

    def _measurements(self, number: int) -> list[bytes]:
        """A target that circles 10 m from a sensor whose range is 3% off."""
        from rclpy.serialization import serialize_message

        serialised = []
        for _ in range(number):
            step = next(self._steps)
            position = np.array([10 + 2 * np.cos(step / 500), 2 * np.sin(step / 500)])
            z = self._random.normal(1, 0.03) * position + self._random.normal(0, 0.01, 2)
            message = self._messages.measurement(step * STAMP_STEP, "world", z)
            serialised.append(serialize_message(message))
        return serialised


_serials = count()


@contextmanager
def subject(name: str) -> Iterator[Subject]:
    made = Subject(name, next(_serials))
    try:
        yield made
    finally:
        made.stop()


def start_times(rounds: int) -> dict[str, float]:
    """Each one's median. This needs a process of its own, as it changes DDS's settings."""
    import rclpy

    os.environ.update(dict.fromkeys(PROFILE_VARIABLES, str(PROMPT_DISCOVERY)))
    rclpy.init(args=["--ros-args", "--log-level", "error"])
    rclpy.create_node("first").destroy_node()
    for variable in PROFILE_VARIABLES:
        del os.environ[variable]
    times: dict[str, list[float]] = {name: [] for name in RIVALS}
    for _ in range(rounds):
        for name in RIVALS:
            with subject(name) as program:
                times[name].append(program.start())
    rclpy.shutdown()
    return {name: float(np.median(values)) for name, values in times.items()}


def latencies(programs: dict[str, Subject], rounds: int) -> dict[str, np.ndarray]:
    """The two take turns of a second, so that whatever else the machine does falls on both."""
    found: dict[str, list[np.ndarray]] = {name: [] for name in programs}
    for _ in range(rounds):
        for name, program in programs.items():
            if (turn := program.feed(LATENCY_RATE, 1.0)) is not None:
                found[name].append(turn)
    if not all(found.values()):
        raise RuntimeError(f"messages are lost at {LATENCY_RATE:g} Hz: is the machine busy?")
    return {name: np.concatenate(turns) for name, turns in found.items()}


def rates_held(programs: dict[str, Subject], duration: float, factor: float) -> dict[str, float]:
    """Raise each one's rate by `factor` until three tries in a row lose a message."""
    held, rate, rising = dict.fromkeys(programs, LATENCY_RATE), 1000.0, dict(programs)
    while rising:
        for name, program in list(rising.items()):
            if any(program.feed(rate, duration) is not None for _ in range(3)):
                held[name] = rate
            else:
                del rising[name]
        rate *= factor
    return held


def loop_against_executor(rounds: int) -> Row:
    """What mtkf_ros/nodes/loop.py saves, in processor time, which a busy machine hardly changes."""
    with subject("node_kalman") as node, subject("spun_kalman") as spun:
        costs: dict[Subject, list[float]] = {node: [], spun: []}
        for program in costs:
            program.start()
        for _ in range(rounds):
            for program, turns in costs.items():
                before = program.processor_time()
                program.feed(LATENCY_RATE, 1.0)
                turns.append((program.processor_time() - before) / LATENCY_RATE * 1e6)
    ours, theirs = (float(np.median(turns)) for turns in costs.values())
    ratio, detail = ours / theirs, f"{ours:.0f} µs against {theirs:.0f} µs"
    label = "Processor time for a measurement, with kalman"
    return Row(label, ratio, "of that under rclpy.spin", "≤ 0.75", ratio <= 0.75, detail)


def measure(quick: bool = False) -> list[Row]:
    if find_spec("rclpy") is None or shutil.which("tracker_node") is None:
        logging.warning("the node's benchmark needs ROS 2: scripts/env python -m benchmarks node")
        return []
    import rclpy

    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(DOMAIN))
    subprocess.run([sys.executable, "-m", "mtkf_core.compiled", "kalman"], check=True)
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        start = pool.submit(start_times, 3 if quick else 9).result()
    rclpy.init(args=[])
    try:
        with subject("node") as node, subject("relay") as relay:
            programs = {"node": node, "relay": relay}
            for program in programs.values():
                program.start()
                time.sleep(2.0)
                program.feed(LATENCY_RATE, 0.5)
            latency = latencies(programs, 3 if quick else 25)
            rate = rates_held(programs, *((0.5, 1.4) if quick else (2.0, 1.12)))
        saving = loop_against_executor(3 if quick else 9)
    finally:
        rclpy.try_shutdown()

    rows = []
    for label, percent in ("median", 50), ("99th percentile", 99):
        ours, theirs = (np.percentile(latency[name], percent) * 1e6 for name in RIVALS)
        ratio, detail = ours / theirs, f"{ours:.0f} µs against {theirs:.0f} µs"
        rows.append(
            Row(f"Node latency, {label}", ratio, "times the relay's", "≤ 1.5", ratio <= 1.5, detail)
        )
    ratio = rate["node"] / rate["relay"]
    detail = f"{rate['node']:.0f} Hz against {rate['relay']:.0f} Hz"
    rows.append(
        Row("Input rate held without loss", ratio, "of the relay's", "≥ 0.7", ratio >= 0.7, detail)
    )
    extra = start["node"] - start["relay"]
    detail = f"{start['node']:.2f} s against {start['relay']:.2f} s"
    rows.append(Row("Start to first estimate", extra, "s more", "≤ 1.5", extra <= 1.5, detail))
    return [*rows, saving]
