"""Small recordings for the replay tests, and what the command made of them."""

import csv
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from blank_messages import new_message

from mtkf_ros.files.bag_writer import BagWriter
from mtkf_ros.files.message_types import message_class
from mtkf_ros.output.messages import Messages

ROOT = Path(__file__).resolve().parents[2]
EPOCH = 1_700_000_000
FILTERS = ["auto", "mtg", "student_t", "kalman"]
QUARTER_TURN = np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])

messages = Messages(message_class)


def ns(seconds):
    whole = int(seconds)
    return whole * 10**9 + round((seconds - whole) * 1e9)


def point(t, position, frame="map"):
    return messages.point(ns(t), frame, position)


def fading(t, z, frame="map", **optional):
    return messages.measurement(ns(t), frame, z, **optional)


def tf(t, parent, child, position, rotation=None):
    return messages.transforms([messages.transform(ns(t), parent, child, position, rotation)])


def filled(type_name, t, frame="map", **fields):
    """A message whose fields are given by path, with `__` for the dots. Tuples fill x, y, z, w."""
    message = new_message(type_name)
    message.header = messages.header(ns(t), frame)
    for path, value in fields.items():
        *parents, name = path.split("__")
        owner = message
        for parent in parents:
            owner = getattr(owner, parent)
        if isinstance(value, tuple):
            for axis, number in zip("xyzw", value, strict=False):
                setattr(getattr(owner, name), axis, float(number))
        else:
            setattr(owner, name, value)
    return message


def six_by_six(*variances):
    return np.diag([*variances, *[0.0] * (6 - len(variances))]).ravel()


def write_bag(path, records):
    """Records are (topic, log time in seconds, message)."""
    with BagWriter(path) as bag:
        for topic, kind in {topic: item.__msgtype__ for topic, _, item in records}.items():
            bag.add_topic(topic, kind)
        for topic, t, message in sorted(records, key=lambda record: record[1]):
            bag.write(topic, ns(t), message)
    return path


def in_order(items, topic="/target", step=0.1):
    """Records for messages that are logged one after another, whatever their stamps."""
    return [(topic, EPOCH + step * k, message) for k, message in enumerate(items)]


def write_table(path, times, fixes):
    rows = np.column_stack([times, fixes]).tolist()
    lines = [",".join("txyz"[: len(rows[0])]), *(",".join(map(repr, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n")
    return path


def walk(count, step=0.1, seed=0):
    """Times from 0, the true path of a slow target near (5, 3), and fixes of it."""
    generator = np.random.default_rng(seed)
    times = np.round(step * np.arange(count), 9)
    truth = np.column_stack([5.0 + 0.2 * times, 3.0 - 0.1 * times])
    gains = 1.0 + 0.02 * generator.standard_normal((count, 1))
    return times, truth, gains * truth + 0.01 * generator.standard_normal((count, 2))


class Result:
    """A run's exit status, its two streams and the rows of its table."""

    def __init__(self, status, out, err, table=None):
        self.status, self.out, self.err = status, out, err
        self.rows = []
        if table is not None and table.exists():
            with table.open(newline="") as stream:
                self.rows = list(csv.DictReader(stream))

    def __getitem__(self, column):
        return [row[column] for row in self.rows]

    def numbers(self, *columns):
        """Those columns, or all from the state onwards, with NaN for an empty cell."""
        columns = columns or list(self.rows[0])[3:]
        return np.array([[float(row[name] or "nan") for name in columns] for row in self.rows])

    @property
    def counts(self):
        return Counter(self["status"])

    def figures(self, label):
        """The numbers on the last line of the summary that begins with `label`."""
        line = [line for line in self.out.splitlines() if line.startswith(f"{label} ")][-1]
        return [float(word.rstrip("%")) for word in line.removeprefix(label).split()]


def assert_same(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-12)


def start(*args, prelude="", env=None, **options):
    """The command as a process of its own, after some Python statements."""
    program = f"import sys\n{prelude}\nfrom mtkf_ros.cli import main\nsys.exit(main())"
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "PYTHONPATH": path, "MTKF_NUMBA": "0", **(env or {})}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.Popen(
        [sys.executable, "-c", program, *map(str, args)],
        env={name: value for name, value in environment.items() if value is not None},
        text=True,
        **options,
    )


def finish(process):
    try:
        out, err = process.communicate(timeout=120)
    finally:
        process.kill()
    assert "Traceback" not in err, err
    return Result(process.returncode, out, err)
