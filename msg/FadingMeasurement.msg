# One measurement z = m * y + v: y is the vector from the sensor to the target,
# m a random gain and v additive noise.

# When z was measured, and the frame that it is given in. The gain scales the
# distance from that frame's origin, so name the sensor's own frame.
std_msgs/Header header

# The measured values, one per dimension. With `measures: range`, the distance alone.
float64[] z

# The mean of m for this sample. 0: not given, the sensor's setting applies.
float64 mean_gain

# The covariance of v, row-major. Empty: not given.
float64[] additive_covariance
