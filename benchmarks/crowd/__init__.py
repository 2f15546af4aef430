"""MultiTracker beside Norfair: identity on KITTI, accuracy on MRCLAM, speed and memory."""
