"""Recordings with known noise, and a reader for the report's page."""

import base64
import io
from html.parser import HTMLParser

import numpy as np
from PIL import Image

from mtkf_ros.files.bag_writer import BagWriter
from mtkf_ros.files.message_types import message_class
from mtkf_ros.output.messages import Messages

EPOCH = 1_700_000_000 * 10**9


def receding(count=400, size=2, gain_noise=0.0, additive=0.0, seed=0):
    """Times, the truth and the fixes of a target that goes from a distance of 2 to 12."""
    random = np.random.default_rng(seed)
    direction = np.array([3.0, 4.0, 2.0])[:size]
    truth = np.outer(np.linspace(2.0, 12.0, count), direction / np.linalg.norm(direction))
    gains = 1.0 + gain_noise * random.standard_normal((count, 1))
    fixes = gains * truth + additive * random.standard_normal(truth.shape)
    return 0.1 * np.arange(count), truth, fixes


def write_table(path, times, truth, fixes):
    axes = "xyz"[: fixes.shape[1]]
    header = ",".join(["t", *axes, *(f"true_{axis}" for axis in axes)])
    rows = np.column_stack([times, fixes, truth])
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


def write_bag(path, times, points=(), velocities=(), frame="map"):
    """`points` and `velocities` map each topic to a row for each time."""
    messages = Messages(message_class)
    twist, vector = "geometry_msgs/msg/TwistStamped", message_class("geometry_msgs/msg/Vector3")
    with BagWriter(path) as bag:
        for topic in points:
            bag.add_topic(topic, "geometry_msgs/msg/PointStamped")
        for topic in velocities:
            bag.add_topic(topic, twist)
        for k, t in enumerate(times):
            stamp = EPOCH + round(t * 1e9)
            for topic in points:
                bag.write(topic, stamp, messages.point(stamp, frame, points[topic][k]))
            for topic in velocities:
                linear, angular = vector(*velocities[topic][k], 0.0), vector(0.0, 0.0, 0.0)
                motion = message_class("geometry_msgs/msg/Twist")(linear, angular)
                bag.write(topic, stamp, message_class(twist)(messages.header(stamp, frame), motion))
    return path


class Page(HTMLParser):
    """The elements of a report, each with its attributes and all the text inside it."""

    def __init__(self, text):
        super().__init__()
        self.source, self.elements, self._open = text, [], []
        self.feed(text)
        assert not self._open

    def handle_starttag(self, name, attributes):
        self.elements.append({"name": name, "text": "", **{f"@{k}": v for k, v in attributes}})
        if name not in ("img", "meta"):
            self._open.append(self.elements[-1])

    def handle_endtag(self, name):
        assert self._open.pop()["name"] == name

    def handle_data(self, text):
        for element in self._open:
            element["text"] += text

    def texts(self, name):
        return [" ".join(item["text"].split()) for item in self.elements if item["name"] == name]

    @property
    def findings(self):
        return "\n".join(self.texts("li"))

    @property
    def titles(self):
        return [item["@alt"] for item in self.elements if item["name"] == "img"]

    def legend(self, title):
        return next(text for text in self.texts("figcaption") if text.startswith(title))

    def pixels(self, title):
        source = next(item["@src"] for item in self.elements if item.get("@alt") == title)
        image = Image.open(io.BytesIO(base64.b64decode(source.partition(",")[2])))
        return np.asarray(image.convert("RGB"), dtype=int)
