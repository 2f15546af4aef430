"""Runs jobs on all cores, shows progress, and leaves no process behind."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

Job = TypeVar("Job")
Answer = TypeVar("Answer")


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(function: Callable[[Job], Answer], jobs: Sequence[Job]) -> list[Answer]:
    """`function` of each job, in the jobs' order. The first error or a Ctrl-C ends them all."""
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")  # forking is unsafe beside BLAS's threads
    with ProcessPoolExecutor(min(cores(), len(jobs)), context, _end_with_parent) as pool:
        try:
            with _interrupts_held():
                futures = [pool.submit(function, job) for job in jobs]
            pause = 0.2 if sys.stderr.isatty() else 5.0
            with tqdm(total=len(jobs), desc="study", unit="job", mininterval=pause) as progress:
                for future in as_completed(futures):
                    future.result()
                    progress.update()
        except BaseException as error:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            if isinstance(error, BrokenExecutor):
                raise ChildProcessError(
                    "a worker process ended abruptly: it ran out of memory, crashed or was killed"
                ) from error
            raise
    return [future.result() for future in futures]


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers started within inherit the mask, so a terminal's Ctrl-C reaches the parent alone."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end_with_parent() -> None:
    """A worker whose parent was killed would otherwise wait for jobs for ever."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
