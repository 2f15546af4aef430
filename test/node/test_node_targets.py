"""Many targets in the live node, and the markers of every mode."""

import shutil
import time

import numpy as np
import pytest
from graph import fix, messages, ns, ros_type

from mtkf_core.simulation import simulate
from mtkf_ros.input.conversion import TRANSFORMS, stamp_ns
from mtkf_ros.output.messages import COASTING, POSE, POSES, TARGETS
from mtkf_ros.output.scene_messages import MARKERS

HEARD = (TARGETS, "/mtkf/targets"), (MARKERS, "/mtkf/markers"), (TRANSFORMS, "/tf")
PEOPLE = {"targets": "many", "dimensions": 2, "sensors": {"eye": {"topic": "/people"}}}
TWO = [(4.0, 1.0), (6.0, -2.0)]


def on_show(arrays):
    shown = {}
    for marker in (marker for array in arrays for marker in array.markers):
        shown[marker.ns, marker.id] = marker.text if marker.action == marker.ADD else None
    return [text for text in shown.values() if text is not None]


def see(graph, node, publisher, frames):
    """Send frames that end about now, and wait for the last one's tracks."""
    noise, start = np.random.default_rng(0), time.time() - 0.05 * len(frames)
    before = len(node.noise)
    for k, places in enumerate(frames):
        seen = np.reshape(places, (-1, 2)) + 0.01 * noise.standard_normal((len(places), 2))
        publisher.publish(messages.poses(ns(start + 0.05 * k), "map", seen))
    node.await_count(node.noise, before + sum(map(len, frames)))


def test_targets_markers_frames_diagnostics_and_reset(graph, start):
    node = start({**PEOPLE, "publish_tf": True}, also=HEARD)
    targets, markers, tf = node.heard.values()
    people = graph.publisher(POSES, "/people")
    see(graph, node, people, [TWO] * 19 + [[*TWO, (9.0, 9.0)]])
    last = node.await_count(targets, 20)
    assert [one.id for one in last.targets] == ["1", "2"] and last.header.frame_id == "map"
    np.testing.assert_allclose([one.state[:2] for one in last.targets], TWO, atol=0.05)
    graph.until(lambda: tf and tf[-1].transforms[0].header == last.header, "the last frames")
    assert [item.child_frame_id for item in tf[-1].transforms] == ["target_1", "target_2"]
    node.await_count(markers, 20)
    assert sorted(filter(None, on_show(markers[:20]))) == ["1", "2"]
    assert "dropped" not in node.process.log
    node.await_status("sensor eye", received="41")

    pose = ros_type("geometry_msgs/msg/PoseWithCovarianceStamped")()
    reply = graph.call("mtkf_ros/srv/SetPose", "/mtkf/set_pose", pose=pose)
    assert not reply.success and "which target" in reply.message

    see(graph, node, people, [TWO] * 10)
    graph.call("std_srvs/srv/Empty", "/mtkf/reset")
    graph.until(lambda: len(markers) > 30 and not on_show(markers), "the markers to go")
    node.await_status("track", "waiting", targets="0")


@pytest.mark.parametrize("frequency", [0, 20])
def test_tracks_end_when_the_detector_falls_silent(graph, start, frequency):
    node = start({**PEOPLE, "frequency": frequency, "track_timeout": 1.5}, also=HEARD)
    targets, markers, _ = node.heard.values()
    see(graph, node, graph.publisher(POSES, "/people"), [TWO] * 20)
    graph.until(lambda: any(len(array.targets) == 2 for array in targets), "two tracks")
    graph.until(lambda: not targets[-1].targets and len(markers) == len(targets), "their end")
    assert not on_show(markers)
    if frequency:
        assert any(one.status == COASTING for array in targets for one in array.targets)


def test_one_target_is_listed_and_drawn_until_it_is_lost(graph, start):
    node = start({"track_timeout": 1.0}, also=HEARD)
    targets, markers, _ = node.heard.values()
    node.send(fix(100.0, 4.0, 1.0), fix(100.5, 4.0, 1.0))
    graph.until(lambda: len(targets) == len(markers) == 3, "the track's end")
    (target,), estimate = targets[1].targets, node.estimates[1]
    assert (target.id, target.state, target.age) == (str(estimate.track_id), estimate.state, 0.5)
    assert len(on_show(markers[:2])) == 3 and not on_show(markers) and not targets[2].targets


@pytest.mark.skipif(shutil.which("ros2") is None, reason="ros2 is not on the PATH")
def test_the_launched_crowd_equals_the_replay_of_its_messages(graph, tmp_path):
    pytest.importorskip("rosbags")
    from mtkf_ros.files.bag_reader import BagReader
    from mtkf_ros.files.bag_writer import BagWriter
    from mtkf_ros.files.message_types import message_class
    from mtkf_ros.output.messages import Messages

    live = graph.listen(TARGETS, "/mtkf/targets")
    graph.run("ros2", "launch", "mtkf_ros", "tracking.launch.py", "scenario:=crowd")
    graph.until(lambda: live, "the first tracks")
    # Only now, or the simulator might begin for the test before the tracker can hear it.
    frames = graph.listen(POSES, "/camera/people")
    graph.until(lambda: len(frames) > 60 and len(live) > 60, "six seconds")
    run = simulate("crowd")  # which gives the messages that were sent before
    rows = run.frames()
    firsts = [run.measurements[own[0], 0] for own in rows]
    began = stamp_ns(frames[0].header) - ns(0.1 * firsts.index(frames[0].poses[0].position.x))
    with BagWriter(tmp_path / "in") as bag:
        bag.add_topic("/camera/people", POSES)
        for own in rows:
            if (stamp := began + ns(run.times[own[0]])) <= stamp_ns(live[-1].header):
                array = Messages(message_class).poses(stamp, "world", run.measurements[own])
                bag.write("/camera/people", stamp, array)
    assert graph.run("mtkf", "replay", "in", "--config=crowd", "--output=out").wait() == 0
    with BagReader(tmp_path / "out") as bag:
        replayed = {stamp_ns(item.header): item for _, _, item in bag.messages(["/mtkf/targets"])}
    compared = 0
    for array in live:
        for one, other in zip(array.targets, replayed[stamp_ns(array.header)].targets, strict=True):
            assert (one.id, one.status, one.age) == (other.id, other.status, other.age)
            np.testing.assert_allclose(one.state, other.state, rtol=1e-9, atol=1e-12)
            np.testing.assert_allclose(one.covariance, other.covariance, rtol=1e-9, atol=1e-12)
            compared += 1
    assert compared > 200


def walkers(t):
    """Three people, at least 1.5 m apart."""
    x = 3 + 0.6 * np.sin(0.5 * t), 5 + np.sin(0.6 * t), 4 + 1.2 * np.cos(0.4 * t)
    y = -2 + 0.5 * np.cos(0.4 * t), 0.3 + 0.5 * np.sin(0.3 * t), 3 + 0.4 * np.sin(0.7 * t)
    return np.column_stack([x, y])


def one_per_message(apart):
    times = np.arange(100) / 10
    return [(t + apart * k, t, walkers(t)[k : k + 1]) for t in times for k in range(3)]


def bunched_stamps():
    """At 30 Hz, stamped on receipt over a link that stalls. So are the first two."""
    random, times = np.random.default_rng(0), np.arange(300) / 30
    stamps = times + np.where(random.random(300) < 0.08, random.uniform(0.02, 0.1, 300), 0.0)
    stamps[0] = stamps[1]
    for k in range(1, len(stamps)):
        stamps[k] = max(stamps[k], stamps[k - 1] + 1e-4)
    return [(stamp, t, walkers(t)) for stamp, t in zip(stamps, times, strict=True)]


@pytest.mark.parametrize(
    "frames",
    [one_per_message(1e-4), one_per_message(0.0), bunched_stamps()],
    ids=["one a message", "one a message with one stamp", "bunched stamps"],
)
def test_awkward_frames_cost_no_id(graph, start, frames):
    node = start({**PEOPLE, "sensors.eye.reliability": "reliable"}, also=HEARD[:1])
    people, noise = graph.publisher(POSES, "/people"), np.random.default_rng(0)
    (targets,) = node.heard.values()
    node.get("filter")
    for count, (stamp, _, places) in enumerate(frames, 1):
        seen = places * noise.normal(1, 0.015, (len(places), 1)) + noise.normal(
            0, 0.01, places.shape
        )
        people.publish(messages.poses(ns(100 + stamp), "map", seen))
        node.await_count(targets, count)
    assert {one.id for array in targets for one in array.targets} == {"1", "2", "3"}
    for array, (_, t, _) in list(zip(targets, frames, strict=False))[len(frames) // 10 :]:
        states = np.array(sorted((one.state for one in array.targets), key=lambda state: state[1]))
        np.testing.assert_allclose(states[:, :2], walkers(t), atol=0.4)
        assert np.abs(states[:, 2:]).max() < 1.5


def test_the_selected_target_changes_while_the_node_runs(graph, start):
    settings = {**PEOPLE, "selected_target": "nearest", "track_timeout": 600}
    node = start(settings, also=[*HEARD[:1], (POSE, "/mtkf/pose")])
    targets, poses = node.heard.values()
    people = graph.publisher(POSES, "/people")
    see(graph, node, people, [TWO] * 20)
    near, far = sorted(node.await_count(targets, 20).targets, key=lambda one: one.state[0])
    graph.until(lambda: poses and poses[-1].pose == near.pose, "the nearer one's pose")
    node.await_status("track", selected=near.id)

    assert node.set("selected_target", int(far.id)).successful
    see(graph, node, people, [TWO] * 2)
    graph.until(lambda: poses[-1].pose.position.x > 5, "the other's pose")
    assert node.set("selected_target", "nobody").successful
    see(graph, node, people, [TWO] * 2)
    node.await_status("track", "selected_target is 'nobody', which has no track")
