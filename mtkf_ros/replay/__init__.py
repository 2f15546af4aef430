"""`mtkf replay` and `mtkf simulate`: the tracker on recordings, without ROS."""
