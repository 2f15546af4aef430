"""A Runtime that is fed rosbags' messages, with all that it has sent."""

from collections import defaultdict

import numpy as np
from blank_messages import new_message

from mtkf_core import Settings
from mtkf_ros.files.message_types import message_class, schema_of
from mtkf_ros.input.conversion import NANOSECONDS, stamp_ns
from mtkf_ros.output.messages import POSE, POSES, Messages
from mtkf_ros.runtime import Runtime, tracks_for

messages = Messages(message_class)
START = 100.0  # seconds


def ns(t):
    return round((START + t) * NANOSECONDS)


def seconds(message):
    return (stamp_ns(message.header) - ns(0)) / NANOSECONDS


def values(part, axes="xyz"):
    return [getattr(part, axis) for axis in axes]


class Rig:
    """One sensor on the topic /seen. Keywords are settings, with `__` for the dots."""

    def __init__(self, kind=POSE, **given):
        given = {key.replace("__", "."): value for key, value in given.items()}
        settings = Settings.from_dict({"world_frame": "map", "sensors.eye.topic": "/seen", **given})
        self.runtime = Runtime(tracks_for(settings), message_class)
        self.runtime.connect("/seen", ["eye"], kind, schema_of(kind, "", lambda _: None))
        self.sent = defaultdict(list)
        self._noise = np.random.default_rng(0)

    def keep(self, outgoing):
        for topic, message in outgoing:
            self.sent[topic].append(message)

    def feed(self, t, message, latency=0.0):
        self.keep(self.runtime.feed("/seen", message, ns(t + latency)))

    def noisy(self, places):
        return places + self._noise.normal(0.0, 0.005, np.shape(places))

    def see(self, t, place, turn=None, frame="map", latency=0.0):
        self.feed(t, messages.pose(ns(t), frame, self.noisy(place), turn), latency)

    def predict(self, t):
        self.keep(self.runtime.predict(ns(t)))

    def tick(self, t):
        self.keep(self.runtime.tick(ns(t)))

    def place(self, t, position, variances, frame="map"):
        message = new_message("geometry_msgs/msg/PoseWithCovarianceStamped")
        message.header = messages.header(ns(t), frame)
        message.pose.pose = messages.pose(0, "", position, None).pose
        message.pose.covariance = np.diag([*variances, 0.0, 0.0, 0.07]).ravel()
        self.keep(self.runtime.place(message, ns(t)))

    def last(self, topic):
        return self.sent[topic][-1]


class Crowd(Rig):
    def __init__(self, **given):
        super().__init__(POSES, targets="many", dimensions=2, **given)

    def see(self, t, places, frame="map", latency=0.0):
        self.feed(t, messages.poses(ns(t), frame, self.noisy(places)), latency)

    def id_at(self, place):
        targets = self.last("~/targets").targets
        return min(targets, key=lambda one: np.linalg.norm(one.state[:2] - place)).id
