"""The tracker on recordings, without ROS. `replay`, `tune` and `calibrate` all read through it."""
