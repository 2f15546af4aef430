"""Starts the nodes' executables from a process that has already imported them.

Importing NumPy, SciPy and rclpy takes longer than most tests. Each fork is still a process of its
own, which runs the installed script and sets up its own DDS.
"""

import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import threading

PROGRAMS = "tracker_node", "simulator_node"
SERVER = multiprocessing.get_context("forkserver")
SERVER.set_forkserver_preload([f"mtkf_ros.nodes.{name}" for name in PROGRAMS])


class Fork:
    """Acts as a `subprocess.Popen` that has a session of its own and writes to `log`."""

    def __init__(self, command, environment, log):
        self._command = command
        ready, theirs = SERVER.Pipe(duplex=False)
        with ready:
            with theirs:
                self._process = SERVER.Process(
                    target=_run, args=(command, environment, log, theirs)
                )
                self._process.start()
            self.pid = ready.recv()

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._command, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)


def _run(command, environment, log, ready):
    os.setsid()
    os.chdir(log.parent)
    os.environ.clear()
    os.environ.update(environment)
    with log.open("wb") as stream:
        os.dup2(stream.fileno(), 1)
        os.dup2(stream.fileno(), 2)
    threading.Thread(target=_never_be_an_orphan, daemon=True).start()
    ready.send(os.getpid())
    sys.argv = command
    runpy.run_path(command[0], run_name="__main__")


def _never_be_an_orphan():
    multiprocessing.parent_process().join()
    os.kill(os.getpid(), signal.SIGINT)
