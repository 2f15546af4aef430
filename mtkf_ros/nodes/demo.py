"""Runs the simulator and the tracker as the launch file does, and prints what they publish."""

from __future__ import annotations

import argparse
import math
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import rclpy
from ament_index_python import get_package_prefix, get_package_share_directory
from rclpy.signals import SignalHandlerOptions

from mtkf_core.settings import FILTERS
from mtkf_core.simulation import SCENARIOS
from mtkf_ros.conversion import NANOSECONDS, POINT, stamp_ns
from mtkf_ros.messages import ESTIMATE, NOISE
from mtkf_ros.nodes import endpoints
from mtkf_ros.nodes.process import StopSignals, leave_ros

START_TIMEOUT = 60.0  # seconds
LINE_PERIOD = 0.5
MAX_UNMATCHED = 1000
HEADING = (
    f"{'time (s)':>8}  {'estimate x, y (m)':>20}  {'error (m)':>9}  {'± (m)':>8}  "
    f"{'sensor':<8}  {'mean gain':>9}  {'gain variance':>13}"
)


class Watcher:
    """Joins the estimate, the noise and the truth by their stamps, and prints them."""

    def __init__(self, node: Any) -> None:
        self.errors: list[float] = []
        self.began: float | None = None
        self._first_stamp = 0
        self._printed = -math.inf
        self._unmatched: dict[int, dict[str, Any]] = {}
        for kind, topic in (ESTIMATE, "mtkf/estimate"), (NOISE, "mtkf/noise"), (POINT, "truth"):
            endpoints.subscription(node, kind, topic, self._taker(kind), endpoints.DEPTH)

    def _taker(self, kind: str) -> Any:
        def take(message: Any) -> None:
            stamp = stamp_ns(message.header)
            parts = self._unmatched.setdefault(stamp, {})
            parts[kind] = message
            if len(parts) == 3:
                del self._unmatched[stamp]
                self._show(stamp, parts[ESTIMATE], parts[NOISE], parts[POINT].point)
            elif len(self._unmatched) > MAX_UNMATCHED:
                del self._unmatched[next(iter(self._unmatched))]

        return take

    def _show(self, stamp: int, estimate: Any, noise: Any, truth: Any) -> None:
        x, y, *_ = estimate.state
        self.errors.append(math.hypot(x - truth.x, y - truth.y))
        now = time.monotonic()
        if self.began is None:
            self.began, self._first_stamp = now, stamp
            print(HEADING)
        if now - self._printed >= LINE_PERIOD:
            self._printed = now
            spread = math.sqrt(
                estimate.covariance[0] + estimate.covariance[len(estimate.state) + 1]
            )
            print(
                f"{(stamp - self._first_stamp) / NANOSECONDS:8.1f}  {x:9.2f}, {y:9.2f}  "
                f"{self.errors[-1]:9.3f}  {spread:8.3f}  {noise.sensor:<8}  "
                f"{noise.mean_gain:9.3f}  {noise.gain_variance:13.3g}",
                flush=True,
            )


def config_of(scenario: str) -> Path:
    """The tracker's parameter file for a scenario."""
    return Path(get_package_share_directory("mtkf_ros"), "config", f"{scenario}.yaml")


def parse_arguments() -> argparse.Namespace:
    """The demo's options."""
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    add = parser.add_argument
    add("--duration", type=float, default=20.0, metavar="SECONDS", help="default 20; may be inf")
    scenarios = [name for name in SCENARIOS if config_of(name).is_file()]
    add("--scenario", choices=scenarios, default="paper", help="default paper")
    add("--filter", choices=FILTERS, help="default: the one in config/SCENARIO.yaml")
    add("--seed", type=int, default=0, help="default 0")
    options = parser.parse_args()
    if not options.duration > 0.0:
        parser.error("--duration must be above 0")
    return options


def commands(options: argparse.Namespace) -> list[list[str]]:
    """The tracker's and the simulator's command lines."""
    programs = Path(get_package_prefix("mtkf_ros"), "lib", "mtkf_ros")
    tracker = ["--params-file", str(config_of(options.scenario))]
    if options.filter:
        tracker += ["-p", f"filter:={options.filter}"]
    simulator = ["-p", f"scenario:={options.scenario}", "-p", f"seed:={options.seed}"]
    return [
        [str(programs / name), "--ros-args", "--log-level", "warn", *arguments]
        for name, arguments in (("tracker_node", tracker), ("simulator_node", simulator))
    ]


def watch(node: Any, options: argparse.Namespace, children: list[Any], stop: StopSignals) -> str:
    """Print until the time is up or a signal arrives. Returns what went wrong, if anything."""
    watcher, started, problem = Watcher(node), time.monotonic(), ""
    while not stop.received and not problem:
        rclpy.spin_once(node, timeout_sec=0.1)
        if watcher.began is not None and time.monotonic() - watcher.began > options.duration:
            break
        if watcher.began is None and time.monotonic() - started > START_TIMEOUT:
            problem = f"no estimate arrived in {START_TIMEOUT:g} s: is DDS blocked on this host?"
        for child in children:
            if child.poll() is not None and not stop.received:
                problem = f"{Path(child.args[0]).name} ended with status {child.returncode}"
    if errors := watcher.errors:
        print(f"{len(errors)} estimates, mean position error {sum(errors) / len(errors):.3f} m")
    return problem


def main() -> int:
    options = parse_arguments()
    print(f"Tracking the {options.scenario} scenario live over ROS 2. Ctrl-C stops.", flush=True)
    with StopSignals() as stop:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        node = rclpy.create_node("mtkf_demo")
        children = [subprocess.Popen(command) for command in commands(options)]
        try:
            problem = watch(node, options, children, stop)
        except BrokenPipeError:  # as after `| head`
            sys.stdout, problem = None, ""
        finally:
            for child in children:
                child.terminate()
            for child in children:
                child.wait()
            leave_ros(node)
    if problem:
        print(f"scripts/demo: {problem}", file=sys.stderr)
    return 1 if problem else 0


if __name__ == "__main__":
    sys.exit(main())
