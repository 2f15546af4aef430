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


def test_the_manual_lists_exactly_the_modules_that_are_held():
    page = (released.ROOT / "docs" / "python.md").read_text()
    listed = set(re.findall(r"^\| `(mtkf_[\w.]+)` \|", page, re.M))
    recorded = {f"mtkf_core.{name.partition('.')[0]}" for name in released.MODULES}
    assert listed == {"mtkf_core", "mtkf_ros.nodes.embedded", *HOMES, *recorded}
