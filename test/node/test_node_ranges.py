"""Ranges through a live node, and what its diagnostics say of the anchors."""

import numpy as np
from graph import messages, ns, ros_type
from range_rigs import PLACES, misplaced, ranges, sensors

from mtkf_core import Tracker
from mtkf_ros.input.conversion import RANGE

WARN = 1


def echo(t, name, value):
    return ros_type(RANGE)(header=messages.header(ns(t), name), range=float(value), max_range=30.0)


def test_a_topic_for_each_anchor_and_what_is_missing_until_the_track_starts(graph, start):
    given = sensors(type=RANGE, reliability="reliable")
    node = start({"sensors": given})
    topics = {name: graph.publisher(RANGE, f"/uwb/{name}") for name in PLACES}
    times, names, values, _ = ranges(30)
    for k, row in enumerate(zip(times, names, values, strict=True)):
        node.send(echo(*row), on=topics[row[1]])
        if k == 0:
            for part in "track", "sensor a0":
                status = node.await_status(part, "from a0. Nothing usable comes from a1, a2")
                assert status["level"] == WARN
    track = Tracker({"sensors": given}, False).run(times, values.astype(np.float32), names)
    newest = node.await_count(node.estimates, 25)
    np.testing.assert_allclose(newest.state, track.state[-1], atol=1e-5)
    assert "Nothing usable" not in node.await_status("track", track_id="1")["message"]
    assert "dropped" not in node.process.log


def test_the_diagnostics_name_a_wrong_origin_and_an_unknown_anchor(graph, start):
    hub = {"topic": "/uwb", "type": RANGE, "reliability": "reliable"}
    hub["fields"] = {"sensor": "header.frame_id"}
    anchors = {name: {"measures": "range", "origin": at} for name, at in misplaced().items()}
    node = start({"sensors": {"hub": hub, **anchors}})
    rows = zip(*ranges(420)[:3], strict=True)
    node.send(*(echo(*row) for row in rows), echo(14, "a9", 1), on=graph.publisher(RANGE, "/uwb"))
    node.await_status("sensor hub", "no sensor 'a9'", unknown_sensor="1")
    statuses = {name: node.status(f"sensor {name}") for name in PLACES}
    assert [name for name in PLACES if "check its origin" in statuses[name]["message"]] == ["a2"]
    assert statuses["a2"]["level"] == WARN and statuses["a0"]["calibration"]
