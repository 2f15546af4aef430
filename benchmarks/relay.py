"""The least that an rclpy node can do: publish each measurement again, unchanged."""

import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy

from mtkf_ros.msg import FadingMeasurement

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("mtkf")
    publisher = node.create_publisher(FadingMeasurement, "~/relayed", 100)
    qos = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(FadingMeasurement, "~/measurement", publisher.publish, qos)
    try:
        rclpy.spin(node)
    except Exception:  # a signal ends the spin with one of several errors
        if rclpy.ok():
            raise
