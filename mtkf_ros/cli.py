"""The `mtkf` command: picks the subcommand, and turns failures and signals into exit statuses.

Nothing here imports NumPy before `main` has chosen the number of BLAS threads.
"""

from __future__ import annotations

import argparse
import io
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

from mtkf_ros import interrupts
from mtkf_ros.nodes.process import use_one_thread
from mtkf_ros.wording import outdated_library, pip_install

# Each module has add_arguments(parser) and run(args) -> exit status.
COMMANDS = {
    "calibrate": ("mtkf_ros.calibrate", "Find a sensor's delay, mount and gain from a recording."),
    "inspect": ("mtkf_ros.commands.inspect", "List what a bag or a table offers to track."),
    "replay": ("mtkf_ros.commands.replay", "Track the target in a bag or a table."),
    "simulate": ("mtkf_ros.commands.simulate", "Write a simulated scenario as a bag or a table."),
    "study": ("mtkf_ros.study.command", "Run the paper's Monte Carlo study."),
    "tune": ("mtkf_ros.tune", "Turn a recording into a settings file."),
}
# The modules that a stock ROS 2 may lack, and the packages that hold them.
PACKAGES = {
    "matplotlib": "matplotlib",
    "numpy": "numpy",
    "rosbags": "rosbags",
    "scipy": "scipy",
    "tqdm": "tqdm",
    "transforms3d": "transforms3d",
    "yaml": "pyyaml",
}
UNUSABLE = 2
SIGNALLED = 128  # plus the signal's number, as a shell reports it


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    use_one_thread()
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # an id may not fit the locale
    # A signal that comes while the process is on its way out has nothing left to stop.
    with interrupts.handled(restore=argv is not None), _logging_to_stderr():
        try:
            status = _run(sys.argv[1:] if argv is None else list(argv))
            sys.stdout.flush()
        except BaseException as error:
            if interrupts.received():  # which libraries may have wrapped in errors of their own
                _complain("interrupted")
                return SIGNALLED + interrupts.received()
            if any(isinstance(link, BrokenPipeError) for link in (error, error.__cause__)):
                _discard_output()
                return SIGNALLED + signal.SIGPIPE
            cause = _cause(error)
            if cause is None:
                raise
            _complain(f"error: {cause}")
            _discard_output()
            return UNUSABLE
    return status


def version() -> str:
    """The package's version, from wherever this copy keeps it."""
    from importlib import metadata
    from xml.etree import ElementTree

    root = Path(__file__).absolute().parents[1]
    shared = [prefix / "share" / "mtkf_ros" / "package.xml" for prefix in list(root.parents)[:4]]
    for manifest in (root / "package.xml", *shared):
        if manifest.is_file():
            return ElementTree.parse(manifest).findtext("version", "")
    return metadata.version("mtkf_ros")


def _run(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="mtkf",
        description="Track targets from a detector's output, and learn each sensor's errors.",
        epilog="`mtkf COMMAND --help` describes a command.",
        allow_abbrev=False,
    )
    shown = f"mtkf {version()}" if "--version" in argv else ""
    parser.add_argument("--version", action="version", version=shown)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module_name, text) in COMMANDS.items():
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        if argv[:1] == [name]:
            module = import_module(module_name)
            module.add_arguments(command)
            command.set_defaults(run=module.run, refuse=command.error)
    if not argv:
        parser.print_help(sys.stderr)
        return UNUSABLE
    try:
        args, extra = parser.parse_known_args(argv)
        missing = [str(path) for path in getattr(args, "more_inputs", ()) if not path.exists()]
        extra += [word for word in missing if "=" in word or args.topic]  # no tables, then
        if extra:  # said by the command's own parser, whose usage is the one that helps
            args.refuse(f"unrecognized arguments: {' '.join(extra)}{_hint(args, extra)}")
    except SystemExit as end:
        return int(end.code or 0)
    return args.run(args)


def _hint(args: argparse.Namespace, extra: list[str]) -> str:
    """The right spelling, where a setting was given as an option or a bare word."""
    from mtkf_core.settings import keys

    name = extra[0].lstrip("-").partition("=")[0].removesuffix(":").replace("-", "_")
    for key in keys() if hasattr(args, "set") else ():
        if name in (key, key.rpartition(".")[2]):
            return f". A setting is given as --set {key.removeprefix('sensors.default.')}=VALUE"
    repeated = getattr(args, "topic", None) and not extra[0].startswith("-")
    return ". Each topic needs a --topic of its own" if repeated else ""


def _cause(error: BaseException) -> str | None:
    """What the user can do something about, or None for a fault of ours."""
    if isinstance(error, ModuleNotFoundError):
        package = PACKAGES.get((error.name or "").partition(".")[0])
        return package and f"this needs {package}: install it with `{pip_install(package)}`"
    if cure := outdated_library(error):
        return cure
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    from mtkf_core import SettingsError
    from mtkf_ros.files import FileError

    return str(error) if isinstance(error, FileError | SettingsError) else None


def _complain(text: str) -> None:
    with suppress(OSError):
        print(f"mtkf: {text}", file=sys.stderr)


def _discard_output() -> None:
    """Python flushes both streams as it exits, and would report a closed or full one again."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("mtkf"), logging.StreamHandler()
    # On a terminal, first clear the line that a progress bar may be on.
    clear = "\r\033[K" if sys.stderr.isatty() else ""
    handler.setFormatter(logging.Formatter(f"{clear}mtkf: %(message)s"))
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
