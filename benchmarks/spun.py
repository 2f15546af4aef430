"""The tracker under rclpy's own executor, as in a user's program."""

import gc

import rclpy

from mtkf_ros.nodes.embedded import MtkfNode

if __name__ == "__main__":
    rclpy.init()
    node = MtkfNode()
    gc.freeze()  # as tracker_node does
    try:
        rclpy.spin(node)
    except Exception:  # a signal ends the spin with one of several errors
        if rclpy.ok():
            raise
