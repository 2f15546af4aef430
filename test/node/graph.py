"""Real nodes in child processes, and a node of the test's own that talks to them over DDS."""

import ctypes
import faulthandler
import os
import shutil
import signal
import subprocess
import sys
import time
from importlib import import_module

import rclpy
import yaml
from forking import PROGRAMS, Fork
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile

from mtkf_ros.input.conversion import FADING, NANOSECONDS
from mtkf_ros.output.messages import ESTIMATE, NOISE, Messages

TIMEOUT = 60.0  # seconds; only a failing test waits this long
PRCTL, PR_SET_PDEATHSIG = ctypes.CDLL(None).prctl, 1


def exit_if_stuck(seconds):
    """Fast DDS can deadlock as a peer leaves, and no exception or signal handler gets through."""
    faulthandler.dump_traceback_later(seconds, exit=True, file=sys.__stderr__)


def ros_type(name):
    module, _, name = name.replace("/", ".").rpartition(".")
    return getattr(import_module(module), name)


messages = Messages(ros_type)


def ns(seconds):
    return round(seconds * NANOSECONDS)


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / NANOSECONDS


def fix(t, *z, frame="world"):
    """A FadingMeasurement."""
    return messages.measurement(ns(t), frame, z)


class Process:
    """A child in a process group of its own, with its output in a file."""

    def __init__(self, command, environment, log, fork):
        self._log = log
        if fork:
            self.child = Fork(command, environment, log)
            return
        with log.open("wb") as stream:
            self.child = subprocess.Popen(
                command,
                env=environment,
                cwd=log.parent,
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
                start_new_session=True,
                preexec_fn=lambda: PRCTL(PR_SET_PDEATHSIG, signal.SIGINT),  # never an orphan
            )

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def wait(self):
        return self.child.wait(TIMEOUT)

    def press_ctrl_c(self):
        os.killpg(self.child.pid, signal.SIGINT)

    def group_is_gone(self):
        try:
            os.killpg(self.child.pid, 0)
        except ProcessLookupError:
            return True
        return False


class Graph:
    """One test's share of a DDS domain."""

    def __init__(self, context, folder):
        self.folder = folder
        self.node = rclpy.create_node("probe", context=context)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self._processes = []
        self._environment = {
            **os.environ,
            "ROS_DOMAIN_ID": str(context.get_domain_id()),
            "ROS_LOG_DIR": str(folder / "ros_log"),
            "MTKF_NUMBA": "0",  # most tests are about ROS, and start sooner without it
        }

    def run(self, *command, fresh=False, **environment):
        """Start a program. An environment variable given as None is removed.

        A node is forked, unless it is to be `fresh` or has an environment of its own.
        """
        merged = {**self._environment, **environment}
        process = Process(
            [shutil.which(str(command[0])) or str(command[0]), *map(str, command[1:])],
            {name: str(value) for name, value in merged.items() if value is not None},
            self.folder / f"process{len(self._processes)}.log",
            fork=command[0] in PROGRAMS and not (fresh or environment),
        )
        self._processes.append(process)
        return process

    def settings_file(self, settings):
        path = self.folder / f"settings{len(self._processes)}.yaml"
        path.write_text(yaml.safe_dump({"/**": {"ros__parameters": settings}}))
        return path

    def listen(self, type_name, topic):
        """The list that a topic's messages gather in."""
        heard = []
        self.node.create_subscription(ros_type(type_name), topic, heard.append, 5000)
        return heard

    def publisher(self, type_name, topic, matched=True, **qos):
        publisher = self.node.create_publisher(
            ros_type(type_name), topic, QoSProfile(depth=10_000, **qos)
        )
        if matched:
            self.until(publisher.get_subscription_count, f"a subscriber to {topic}")
        return publisher

    def call(self, type_name, name, **fields):
        service = ros_type(type_name)
        client = self.node.create_client(service, name)
        self.until(client.service_is_ready, f"the service {name}")
        reply = client.call_async(service.Request(**fields))
        self.until(reply.done, f"a reply from {name}")
        self.node.destroy_client(client)
        return reply.result()

    def until(self, condition, what="a condition", each=None):
        """Take messages until `condition` gives something true, and return that."""
        deadline = time.monotonic() + TIMEOUT
        while not (result := condition()):
            crashed = any("Traceback" in process.log for process in self._processes)
            if crashed or time.monotonic() > deadline:
                logs = "\n".join(process.log for process in self._processes)
                raise AssertionError(f"waited in vain for {what}\n{logs}")
            if each is not None:
                each()
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def idle(self, duration):
        end = time.monotonic() + duration
        self.until(lambda: time.monotonic() > end)

    def close(self):
        """End every child. Whatever the test did, none may have printed a traceback."""
        exit_if_stuck(20)
        self._executor.shutdown()
        self.node.destroy_node()  # first, since it is a reader of a peer that leaves that deadlocks
        faulthandler.cancel_dump_traceback_later()
        running = [process for process in self._processes if process.child.poll() is None]
        for process in running:
            process.press_ctrl_c()
        try:
            for process in running:
                process.wait()
        finally:
            for process in running:
                if not process.group_is_gone():
                    os.killpg(process.child.pid, signal.SIGKILL)
        for process in self._processes:
            assert "Traceback" not in process.log, process.log


class LiveTracker:
    """A tracker_node with everything that it publishes."""

    def __init__(self, graph, settings, *arguments, name="/mtkf", also=(), **environment):
        self.graph, self.name = graph, name
        self.estimates = graph.listen(ESTIMATE, f"{name}/estimate")
        self.noise = graph.listen(NOISE, f"{name}/noise")
        self.heard = {topic: graph.listen(kind, topic) for kind, topic in also}
        # DDS announces subscriptions in order: once this one is served, so are those above.
        self.reports = graph.listen("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
        if settings is not None:
            arguments = ("--params-file", graph.settings_file(settings), *arguments)
        self.process = graph.run("tracker_node", "--ros-args", *arguments, **environment)
        graph.until(lambda: self.status("track"), "the first diagnostics")
        self._input, self._known = None, []

    def status(self, part):
        """The newest diagnostics of "track" or "sensor NAME", as one dictionary."""
        for report in reversed(self.reports):
            for status in report.status:
                if status.name == f"{self.name[1:]}: {part}":
                    values = {item.key: item.value for item in status.values}
                    return {**values, "level": status.level[0], "message": status.message}
        return {}

    def await_status(self, part, text="", **values):
        def found():
            status = self.status(part)
            return text in status["message"] and values.items() <= status.items() and status

        return self.graph.until(found, f"{part} to say {text!r} with {values}")

    def send(self, *measurements, on=None):
        """Publish, by default on ~/measurement, and return what became of each."""
        if on is None:
            on = self._input = self._input or self.graph.publisher(
                FADING, f"{self.name}/measurement"
            )
        if on not in self._known:
            # The node drops what a publisher sends until it has heard of it. DDS announces
            # publishers in order, so the answer to a newer one's request shows that it has.
            self.get("filter")
            self._known.append(on)
        before = len(self.noise)
        for start in range(0, len(measurements), 50):  # no queue on the way holds fewer
            batch = measurements[start : start + 50]
            for message in batch:
                on.publish(message)
            self.await_count(self.noise, before + start + len(batch))
        return [noise.status for noise in self.noise[before:]]

    def await_count(self, heard, count):
        self.graph.until(lambda: len(heard) >= count, f"{count} messages")
        return heard[count - 1]

    def set(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        service = "rcl_interfaces/srv/SetParameters", f"{self.name}/set_parameters"
        return self.graph.call(*service, parameters=parameters).results[0]

    def get(self, name):
        service = "rcl_interfaces/srv/GetParameters", f"{self.name}/get_parameters"
        (value,) = self.graph.call(*service, names=[name]).values
        message = ros_type("rcl_interfaces/msg/Parameter")(name=name, value=value)
        return Parameter.from_parameter_msg(message).value
