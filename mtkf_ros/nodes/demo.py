"""Runs the simulator and the tracker as the launch file does, and prints what they publish."""

from __future__ import annotations

import argparse
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import rclpy
from ament_index_python import get_package_prefix, get_package_share_directory
from rclpy.signals import SignalHandlerOptions

from mtkf_core.settings import FILTERS
from mtkf_core.simulation import SCENARIOS, simulate
from mtkf_ros.nodes.process import StopSignals, leave_ros
from mtkf_ros.nodes.watchers import OneWatcher, TargetsWatcher

START_TIMEOUT = 60.0  # seconds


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
    is_one = simulate(options.scenario, steps=1).ids is None
    watcher = (OneWatcher if is_one else TargetsWatcher)(node)
    started, problem = time.monotonic(), ""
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
