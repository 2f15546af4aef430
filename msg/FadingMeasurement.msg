# One measurement z = m * y + v: y is the vector from the sensor to the target,
# m a random gain and v additive noise.

# When z was measured, and the frame that it is given in. The gain scales the
# distance from that frame's origin, so name the sensor's own frame.
std_msgs/Header header

# The measured values, one for each dimension. With `measures: range`, it holds only the distance.
float64[] z

# The mean of m for this sample. If it is 0, the sensor's mean_gain setting applies.
float64 mean_gain

# The covariance of v, row-major. Leave it empty if it is not known.
float64[] additive_covariance
