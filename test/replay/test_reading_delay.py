"""tf is looked up at the stamp less the sensor's delay."""

import pytest
from detector_types import header, pose, xyz
from reading_support import Fed

from mtkf_core import Status

MAP = {"world_frame": "map"}
MESSAGES = {
    "geometry_msgs/msg/PointStamped": {"point": xyz((1, 0, 0))},
    "geometry_msgs/msg/PoseArray": {"poses": [pose((1, 0, 0))]},
}


class Driving(Fed):
    """The camera's x is the time, which tf knows from 10 s to 11 s."""

    def __init__(self, kind, general=MAP, **sensor):
        super().__init__(kind, general, **sensor)
        self.tf(10, "camera", (10, 0, 0))
        self.tf(11, "camera", (11, 0, 0))

    def at(self, t):
        return self.send({"header": header(t), **MESSAGES[self.kind]})


def time_and_age(frames):
    (frame,) = frames
    fix = frame.detections[0].measurement
    assert (fix.pose, fix.pose_age) == (frame.pose, frame.pose_age)
    return pytest.approx((frame.pose.position[0], frame.pose_age))


@pytest.mark.parametrize("kind", MESSAGES)
def test_the_delay_starts_at_the_setting_and_can_be_changed(kind):
    fed = Driving(kind, delay=0.1)
    assert time_and_age(fed.at(10.5)) == (10.4, 0.1)
    assert time_and_age(fed.at(11.05)) == (10.95, 0.1)
    fed.pipeline.set_delay("eye", -0.2)
    assert time_and_age(fed.at(10.7)) == (10.9, -0.2)
    fed.pipeline.reset()
    assert time_and_age(fed.at(10.5)) == (10.4, 0.1)


@pytest.mark.parametrize("kind", MESSAGES)
def test_an_early_stamp_waits_for_tf_and_then_takes_the_newest_pose(kind):
    fed = Driving(kind, delay=-0.4)
    assert not fed.at(10.8)
    assert time_and_age(fed.tf(12, "camera", (12, 0, 0))) == (11.2, -0.4)
    assert not fed.at(11.9)
    assert time_and_age(fed.wait(1.0)) == (12.0, -0.1)


def test_a_pose_from_before_the_stamp_does_not_stand_in():
    fed = Driving("geometry_msgs/msg/PointStamped", delay=-0.4)
    assert not fed.at(11.5)
    assert fed.wait(1.0)[0].detections[0].measurement.fault is Status.NO_TRANSFORM


def test_before_tf_began_the_stamps_pose_is_taken_at_once():
    assert time_and_age(Driving("geometry_msgs/msg/PointStamped", delay=0.3).at(10.1)) == (10.1, 0)


def test_the_other_filters_take_the_pose_at_the_stamp():
    fed = Driving("geometry_msgs/msg/PointStamped", {**MAP, "filter": "kalman"}, delay=0.3)
    assert time_and_age(fed.at(10.5)) == (10.5, 0)
