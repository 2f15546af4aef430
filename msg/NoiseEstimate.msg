# What became of one measurement, and what is known of its sensor's noise.
# FadingMeasurement explains the model z = m * y + v, with its gain m and additive noise v.
#
# mean_gain, gain_direction, range_offset and mount_error are the calibration that is applied.
# They keep the values of the settings until the data clearly show others. SensorCalibration also
# has the delay and the mount's offset.
#
# Covariances lie along the world's axes. For a range, a bearing, a box or a signal strength, they
# are those of the position error that the noise amounts to. A range's covariance therefore lies
# along the line from the anchor to the target, and its trace is the variance of the range.

# The measurement's stamp, and the world frame.
std_msgs/Header header

# The sensor's name in the settings.
string sensor

# "fused", "started", or why the measurement was not used, such as "outlier".
string status

# The mean of the gain m, whether given or learned.
float64 mean_gain

# The gain that was expected for this measurement.
float64 gain

# The standard deviation of mean_gain, relative to it.
float64 gain_uncertainty

# The coefficients of the gain's dependence on direction.
float64[] gain_direction

# The length that the sensor adds to every distance.
float64 range_offset

# The rotation vector by which the sensor turns what it sees, in radians about its own axes.
# In two dimensions only the last value is used, and it is the angle about the vertical.
float64[] mount_error

# The variance of the bearing from one sample to the next, in square radians.
float64 bearing_variance

# The variance of the gain from one sample to the next (the paper's sigma).
float64 gain_variance

# The covariance of this sample's whole noise, multiplicative and additive, row-major.
float64[] noise_covariance

# The covariance of the additive noise v alone, row-major.
float64[] additive_covariance

# The weight that the sample was given: about 1 if it was ordinary, near 0 for an outlier.
float64 outlier_weight

# The normalised innovation squared. In a consistent filter it averages the number of
# measured values.
float64 nis

# For mtg and student_t: how many variational iterations ran, and whether they met the tolerance.
uint32 iterations
bool converged
