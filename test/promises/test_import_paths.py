"""The modules that docs/python.md calls public, and the paths that releases have offered."""

import re
from importlib import import_module

import pytest
import released

import mtkf_core

# Where each name of `mtkf_core.__all__` was defined in a release.
HOMES = {
    "mtkf_core.tracker": ("Tracker", "MultiTracker"),
    "mtkf_core.smoother": ("smooth",),
    "mtkf_core.settings": ("Settings", "SettingsError"),
    "mtkf_core.measurement": ("Measurement", "Pose", "Status"),
    "mtkf_core.estimate": ("Estimate", "Track"),
}


@pytest.mark.parametrize("module", HOMES)
def test_a_name_is_still_where_it_was(module):
    for name in HOMES[module]:
        assert getattr(import_module(module), name) is getattr(mtkf_core, name)


def test_the_embedded_node_is_still_where_it_was():
    pytest.importorskip("rclpy")
    assert callable(import_module("mtkf_ros.nodes.embedded").MtkfNode)


def test_what_the_released_mrclam_example_imports_is_still_where_it_was():
    from mtkf_ros.conversion import POINT, TRANSFORMS
    from mtkf_ros.files.message_types import message_class
    from mtkf_ros.messages import Messages

    messages = Messages(message_class)
    point = messages.point(2 * 10**9, "world", (1.0, 2.0))
    moves = messages.transforms([messages.transform(0, "world", "robot", (3.0, 4.0))])
    assert (point.__msgtype__, point.header.stamp.sec, point.point.y) == (POINT, 2, 2.0)
    assert (moves.__msgtype__, moves.transforms[0].transform.translation.x) == (TRANSFORMS, 3.0)


def test_the_manual_lists_exactly_the_modules_that_are_held():
    page = (released.ROOT / "docs" / "python.md").read_text()
    listed = set(re.findall(r"^\| `(mtkf_[\w.]+)` \|", page, re.M))
    recorded = {f"mtkf_core.{name.partition('.')[0]}" for name in released.MODULES}
    assert listed == {"mtkf_core", "mtkf_ros.nodes.embedded", *HOMES, *recorded}
