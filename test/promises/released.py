"""What a version offers, as lines of text that later versions are held to.

At a release, `python test/promises/released.py FOLDER` records them, with files that it writes.
FOLDER must hold `replays.txt`, the commands whose output tables are stored, and their own inputs.
"""

import argparse
import contextlib
import inspect
import os
import re
import shlex
import shutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import mtkf_core
from mtkf_core.settings import keys
from mtkf_ros import cli

ROOT = Path(mtkf_core.__file__).parents[1]
RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/python.txt"))
MODULES = (
    *("simulation", "metrics", "bounds", "baselines"),
    *(f"filters.{name}" for name in ("kalman", "mtg", "student_t")),
    *(f"baselines.{name}" for name in ("kalman", "variational", "particle", "printed", "problem")),
)
RESULTS = "Estimate", "Track", "Target", "Outcome", "Findings"  # users read them, and make none
STEADY_FILTERS = "mtg", "student_t", "kalman"  # auto's numbers may improve
WRITING = (
    "simulate --steps 30 --output paper.csv",
    "simulate --steps 30 --output paper_bag",
    "simulate --scenario cameras --steps 30 --output cameras_bag",
    "replay cameras_bag --config cameras --set publish_tf=true --output estimates_bag",
    "simulate --scenario cameras --steps 600 --output {scratch}/long",
    "tune {scratch}/long --config cameras --output tuned.yaml",
    *(
        f"replay {name}_bag --config {name} --set filter={kind} --output {name}_{kind}.csv"
        for name in ("paper", "cameras")
        for kind in STEADY_FILTERS
    ),
    *(
        f"simulate --scenario {name} --steps {steps} --output {name}{ending}"
        for name, steps in (("crowd", 40), ("anchors", 30))
        for ending in (".csv", "_bag")
    ),
    "replay crowd_bag --config crowd --duration 0.7 --output targets_bag",
)


def samples():
    """An object for each class that users get, since some attributes exist only on one."""
    tracker = mtkf_core.Tracker({"filter": "kalman"}, compiled=False)
    track = tracker.run([0.0, 1.0], [[1.0, 2.0], [1.0, 2.0]])
    run = import_module("mtkf_core.simulation").simulate("paper", steps=2)
    crowd = mtkf_core.MultiTracker({"targets": "by_id"}, compiled=False)
    for t in range(5):
        targets = crowd.update(0.1 * t, [[1.0, 2.0]], ids=["a"])
    objects = tracker, track, track[0], tracker.settings, mtkf_core.Pose.IDENTITY, run
    objects += crowd, targets[0], tracker.findings()
    return {type(item): item for item in objects}


def find(name, objects):
    """What a name such as "mtkf_core:Tracker.update" stands for."""
    module, _, path = name.partition(":")
    found = import_module(module)
    for part in path.split("."):
        found = getattr(objects.get(found, found) if inspect.isclass(found) else found, part)
    return found


def arguments(function):
    """As in a call: `b=` may be left out, and those after `*` are given by name."""
    words = []
    for item in inspect.signature(function).parameters.values():
        if item.kind is item.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if item.kind not in (item.VAR_POSITIONAL, item.VAR_KEYWORD):
            words.append(item.name + "=" * (item.default is not item.empty))
    return words


def python_names():
    objects, manual = samples(), "".join(map(Path.read_text, ROOT.glob("docs/*.md")))
    names = [f"mtkf_core:{name}" for name in mtkf_core.__all__]
    for module in map(import_module, (f"mtkf_core.{name}" for name in MODULES)):
        source = inspect.getsource(module)
        defined = re.findall(r"^(?:def |class |(?=\w+(?::.*)? = ))([A-Za-z]\w*)", source, re.M)
        names += [f"{module.__name__}:{name}" for name in getattr(module, "__all__", defined)]
    for name in names[:]:
        if inspect.isclass(kind := find(name, objects)):
            inherited = {member for base in (str, tuple, int, Exception) for member in dir(base)}
            for member in sorted({*dir(objects.get(kind, kind))} - inherited):
                if member[0] != "_" and hasattr(objects.get(kind, kind), member):
                    is_named = re.search(rf"\b{member}\b", manual, re.I)
                    names += [f"{name}.{member}"] * bool(is_named or "from_" in member)
    made_by_us = [getattr(mtkf_core, name) for name in RESULTS]
    for name in names:
        found = find(name, objects)
        is_ours = callable(found) and getattr(found, "__module__", "").startswith("mtkf_core")
        is_called = is_ours and found not in made_by_us and not hasattr(found, "__members__")
        with contextlib.suppress(ValueError):  # an exception's class has no signature
            name += f"({' '.join(arguments(found))})" if is_called else ""
        yield name


def options():
    """Flags, settings and statuses."""
    for command, (module, _) in cli.COMMANDS.items():
        parser = argparse.ArgumentParser()
        import_module(module).add_arguments(parser)
        for action in parser._actions:
            for flag in action.option_strings:
                yield f"mtkf {command} {flag}" + " VALUE" * (action.nargs != 0)
                yield from (f"mtkf {command} {flag} {word}" for word in action.choices or ())
                if not action.required:
                    yield f"mtkf {command} without {flag}"
    for name, key in keys().items():
        yield f"setting {name}"
        if key.live:
            yield f"setting {name} while running"
        yield from (f"setting {name} {word}" for word in choices(name))
    yield from (f"status {status.value}" for status in mtkf_core.Status)
    launch = (ROOT / "launch" / "tracking.launch.py").read_text()
    yield from (f"launch {name}" for name in re.findall(r'^    "(\w+)": \(', launch, re.M))
    yield from (f"config {file.name}" for file in sorted(ROOT.glob("config/*.yaml")))


def choices(key):
    """The words that a key lists when it refuses another."""
    try:
        mtkf_core.Settings.from_dict({key: "?"})
    except mtkf_core.SettingsError as error:
        if listed := re.search(r"one of ([\w, -]+?)(, not|$)", str(error)):
            return listed[1].split(", ")
    return []


def messages():
    for file in sorted([*ROOT.glob("msg/*.msg"), *ROOT.glob("srv/*.srv")]):
        for line in file.read_text().splitlines():
            if field := " ".join(line.partition("#")[0].split()):
                yield f"{file.relative_to(ROOT)} {field}"


def record(folder):
    folder.mkdir(exist_ok=True)
    os.chdir(folder)
    for name, lines in ("python", python_names), ("options", options), ("messages", messages):
        Path(f"{name}.txt").write_text("".join(f"{line}\n" for line in lines()))
    for page in sorted(ROOT.glob("docs/*.md")):
        if blocks := re.findall(r"```python\n(.*?)```", page.read_text(), re.S):
            Path(f"{page.stem}.example").write_text("\n".join(blocks))
    for name in "crowd", "anchors":
        shutil.copy(ROOT / "config" / f"{name}.yaml", ".")
    replays = Path("replays.txt").read_text().splitlines()
    with tempfile.TemporaryDirectory() as scratch:
        for line in *WRITING, *replays:
            assert cli.main(shlex.split(line.format(scratch=scratch))) == 0


if __name__ == "__main__":
    record(Path(sys.argv[1]))
