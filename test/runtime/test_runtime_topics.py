"""What the runtime sends: the selected target, coasting, predictions and odometry."""

import numpy as np
import pytest
from runtime_support import Crowd, Rig, messages, ns, seconds, values
from scipy.spatial.transform import Rotation

from mtkf_core import SettingsError
from mtkf_ros.output.messages import COASTING, LOST, STARTED, TRACKING, UNKNOWN_VARIANCE

NEAR, FAR = (3.0, 1.0), (6.0, -2.0)
OF_ONE = "~/estimate", "~/pose", "~/odometry", "~/path"


def tenths(start, end):
    return np.arange(round(10 * start), round(10 * end)) / 10


def children(message):
    return [item.child_frame_id for item in message.transforms]


def test_the_selected_target_goes_on_the_topics_of_one_and_changes_live():
    rig = Crowd(publish_tf=True, prediction_horizon=1.0)
    for t in tenths(0, 2):
        rig.see(t, [NEAR, FAR])
    assert not any(rig.sent[topic] for topic in OF_ONE)

    near, far = rig.id_at(NEAR), rig.id_at(FAR)
    for t, wanted, name, place in (2.0, int(far), far, FAR), (2.2, "nearest", near, NEAR):
        rig.runtime.reconfigure({"selected_target": wanted})
        rig.see(t, [NEAR, FAR])
        rig.see(t + 0.1, [NEAR, FAR])
        estimates = rig.sent["~/estimate"][-2:]
        assert [(one.status, one.track_id) for one in estimates] == [
            (STARTED, int(name)),
            (TRACKING, int(name)),
        ]
        shown = (
            estimates[-1].state,
            values(rig.last("~/pose").pose.position),
            values(rig.last("~/odometry").pose.pose.position),
            values(rig.last("~/path").poses[0].pose.position),
            values(rig.last("/tf").transforms[0].transform.translation),
        )
        np.testing.assert_allclose([one[:2] for one in shown], [place] * 5, atol=0.05)
        assert children(rig.last("/tf")) == ["target", "target_1", "target_2"]

    rig.runtime.reconfigure({"selected_target": "nobody"})
    for t in tenths(2.4, 3):
        rig.see(t, [NEAR, FAR])
    assert [one.status for one in rig.sent["~/estimate"][4:]] == [LOST]
    assert [len(path.poses) for path in rig.sent["~/path"][4:]] == [0]
    assert len(rig.sent["~/pose"]) == 4


def test_nearest_counts_from_the_sensor_and_does_not_flicker():
    rig = Crowd(selected_target="nearest")
    mount = messages.transforms([messages.transform(0, "map", "eye", (20.0, 0.0))])
    rig.runtime.feed_transforms(mount, ns(0), static=True)
    for t in tenths(0, 8):  # two are equally near, until a third comes closer
        rig.see(t, [(-4.0, 0.0), (0.0, 4.0), (6.0 - 0.4 * t, 0.0)], "eye")
    starts = [one for one in rig.sent["~/estimate"] if one.status == STARTED]
    assert len(starts) <= 3 and sum(seconds(one) > 1 for one in starts) == 1
    assert list(starts[-1].state[:2]) == pytest.approx([23.6, 0.0], abs=0.1)


@pytest.mark.parametrize("latency", [0.0, 0.5])
def test_coast_time_ends_the_poses_and_not_the_track(latency):
    rig = Rig(frequency=10, coast_time=0.25, publish_tf=True)
    for t in tenths(0, 4):
        if t < 2 or t >= 3.5:
            rig.see(t, NEAR, latency=latency)
        rig.predict(t + latency)
    expected = [*tenths(0, 2.2), *tenths(3.5, 4)]
    transforms = [message.transforms[0] for message in rig.sent["/tf"]]
    for sent in rig.sent["~/pose"], rig.sent["~/odometry"], transforms:
        assert [seconds(one) - latency for one in sent] == pytest.approx(expected)
    estimates = rig.sent["~/estimate"]
    assert len(estimates) == 40 and estimates[34].status == COASTING
    assert {one.track_id for one in estimates} == {1}


def test_coast_time_holds_for_each_of_many():
    rig = Crowd(coast_time=0.25, publish_tf=True)
    for t in tenths(0, 2):
        rig.see(t, [NEAR, FAR])
    rig.runtime.reconfigure({"selected_target": rig.id_at(FAR)})
    for t in tenths(2, 2.3):
        rig.see(t, [NEAR])
    assert [seconds(one) for one in rig.sent["~/pose"]] == [2.0, 2.1]
    assert len(rig.last("~/targets").targets) == 2
    assert children(rig.last("/tf")) == [f"target_{rig.id_at(NEAR)}"]


def test_a_track_that_times_out_in_silence_is_lost_once():
    rig = Rig(track_timeout=1.0)
    for t in tenths(0, 4):
        if t < 1:
            rig.see(t, NEAR)
        rig.tick(t)
    assert [one.status for one in rig.sent["~/estimate"]] == [STARTED, *[TRACKING] * 9, LOST]
    assert [len(array.targets) for array in rig.sent["~/targets"]] == [1] * 10 + [0]


@pytest.mark.parametrize("many", [False, True])
def test_predictions_reach_the_horizon_with_growing_covariances(many):
    given = {"prediction_horizon": 3.0, "track_timeout": 1.0}
    rig = Crowd(selected_target="nearest", **given) if many else Rig(dimensions=2, **given)
    for t in tenths(0, 5.1):
        walker = 3.0, 0.5 * t
        rig.see(t, [walker, (9.0, -5.0)] if many else walker)

    path, array = rig.last("~/path"), rig.last("~/predictions")
    assert [seconds(pose) for pose in path.poses] == pytest.approx(np.linspace(5, 8, 11))
    assert [pose.header.stamp for pose in path.poses] == array.stamps
    assert values(path.poses[-1].pose.position) == pytest.approx([3, 4, 0], abs=0.3)
    assert len(array.predictions) == 1 + many
    walking = min(array.predictions, key=lambda one: one.positions[0].x)
    assert walking.positions == [pose.pose.position for pose in path.poses]
    covariances = np.reshape(walking.covariances, (11, 3, 3))
    assert (np.diff(covariances[:, 1, 1]) > 0).all()
    assert covariances[0, 0, 0] == rig.last("~/estimate").covariance[0]
    assert (covariances[:, 2, 2] == UNKNOWN_VARIANCE).all()
    lines = [one for one in rig.last("~/markers").markers if one.ns == "path"]
    assert [line.points for line in lines] == [one.positions for one in array.predictions]

    count = len(rig.sent["~/predictions"])
    rig.runtime.reconfigure({"prediction_horizon": 0.0})
    rig.see(5.1, [walker, (9.0, -5.0)] if many else walker)
    assert len(rig.sent["~/predictions"]) == count
    lines = [one for one in rig.last("~/markers").markers if one.ns == "path"]
    assert [line.action for line in lines] == [lines[0].DELETE] * (1 + many)


def test_odometry_has_an_honest_covariance_of_the_orientation():
    rig, random = Rig(filter="kalman", publish_orientation=True), np.random.default_rng(1)
    noise, times = np.radians([4.0, 4.0, 0.5]), np.arange(900) / 30
    truth = Rotation.from_euler("z", 0.2 * times[:, None])
    seen = Rotation.from_rotvec(random.normal(0.0, noise, (len(times), 3))) * truth
    for t, turn in zip(times, seen.as_quat().tolist(), strict=True):
        rig.see(t, (2.0, 1.0, 0.0), turn)
    poses = [message.pose for message in rig.sent["~/odometry"]]
    turns = Rotation.from_quat([values(one.pose.orientation, "xyzw") for one in poses])
    errors = (turns * truth.inv()).as_rotvec()[100:]
    claimed = np.array([np.reshape(one.covariance, (6, 6)).diagonal()[3:] for one in poses])[100:]
    ratios = np.sqrt(np.mean(errors**2, axis=0) / claimed.mean(axis=0))
    assert (ratios > 0.4).all() and (ratios < 1.3).all()
    assert (np.sqrt(claimed.mean(axis=0)) < 0.5 * noise).all()


@pytest.mark.parametrize("name", ["auto", "mtg", "kalman"])
@pytest.mark.parametrize("has_track", [True, False])
def test_a_zero_variance_in_a_given_pose_leaves_that_axis_open(name, has_track):
    rig, place = Rig(filter=name), (3.0, 1.0, 1.5)
    for t in tenths(0, 2) if has_track else ():
        rig.see(t, place)
    rig.place(1.9, (3.0, 1.0, 0.0), (0.25, 0.25, 0.0))  # as from RViz's pose tool
    placed = rig.last("~/estimate")
    assert placed.state[2] == pytest.approx(1.5 * has_track, abs=0.05)
    assert placed.covariance[0] == pytest.approx(0.25, rel=0.2) and placed.covariance[14] > 10
    for t in tenths(2, 3):
        rig.see(t, place)
    after = np.array([one.state for one in rig.sent["~/estimate"][-10:]])
    assert np.abs(after[:, 5]).max() < 0.5
    assert after[-1, 2] == pytest.approx(1.5, abs=0.05)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sensors.eye.label": "dock"}, "label is set, but it has no label"),
        ({"sensors.other.id": 4}, "sensors.other.id cannot change"),
        ({"coast_time": 1.0, "dimensions": 2}, "dimensions cannot change"),
        ({"coast_time": -1.0}, "coast_time must be at least 0"),
    ],
)
def test_a_refused_change_changes_nothing(change, cause):
    rig = Rig()
    rig.see(0.0, NEAR)
    before = rig.runtime.settings
    with pytest.raises(SettingsError, match=cause):
        rig.runtime.reconfigure(change)
    rig.see(0.1, NEAR)
    assert rig.runtime.settings == before
    assert [one.status for one in rig.sent["~/estimate"]] == [STARTED, TRACKING]


@pytest.mark.parametrize("many", [False, True])
@pytest.mark.parametrize("frequency", [0, 10])
def test_awkward_input_leaves_every_topic_finite_and_the_track_in_place(many, frequency):
    given = {"prediction_horizon": 1.0, "coast_time": 0.3, "publish_tf": True}
    given |= {"frequency": frequency, "selected_target": "nearest"}
    rig = Crowd(**given) if many else Rig(publish_orientation=True, **given)
    clock = [*tenths(0, 3), *tenths(3600, 3602), *tenths(1, 4)]  # a gap, and a bag that loops
    stamps = dict(enumerate(clock)) | {8: 0.65, 12: 1e9, 16: -50.0, 20: 1.9}
    places = {5: (np.nan, 1.0), 14: (1e300, 0.0), 24: (60.0, 60.0)}
    for k, now in enumerate(clock):
        place = places.get(k, NEAR)
        rig.see(stamps[k], [place, FAR] if many else place, latency=now - stamps[k])
        rig.tick(now)
        if frequency:
            rig.predict(now)
    assert values(rig.last("~/pose").pose.position, "xy") == pytest.approx(NEAR, abs=0.05)
    assert seconds(rig.last("~/pose")) == pytest.approx(3.9)
    assert max(seconds(one.transforms[0]) for one in rig.sent["/tf"]) < 3602
    for array in rig.sent["~/predictions"]:
        assert all(np.isfinite(one.covariances).all() for one in array.predictions)
    assert len(rig.last("~/path").poses) == 11
