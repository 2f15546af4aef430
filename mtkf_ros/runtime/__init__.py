"""The middle that the node and replay share: messages in, messages out, and no rclpy.

`runtime` leads each message through the input pipeline, `tracks` and `topics`.
"""

from mtkf_ros.runtime.runtime import Runtime, tracks_for
from mtkf_ros.runtime.topics import LATCHED, TF, TOPICS, Outgoing

__all__ = ["LATCHED", "TF", "TOPICS", "Outgoing", "Runtime", "tracks_for"]
