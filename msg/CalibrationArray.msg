# The calibration of every sensor.

# The stamp of the newest measurement that it rests on, and the world frame.
std_msgs/Header header

SensorCalibration[] sensors
