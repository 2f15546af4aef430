# What became of one measurement, and what is known of its sensor's noise.
# The sensor is modelled as z = m * y + v: see FadingMeasurement.
#
# mean_gain, gain_direction, range_offset and mount_error are the calibration in force: that of
# the settings, until the data clearly show another. Slow drifts are not estimated.
#
# A range is modelled as z = m * (distance + range_offset) + v. Its two covariances are the
# variance times u u', for the unit vector u from the anchor to the target, so their trace is
# that variance. Its gain_direction, mount_error and bearing_variance are zero, and its nis
# averages 1. Until the ranges fix a position, the status is "waiting".

# The measurement's stamp, and the world frame.
std_msgs/Header header

# The sensor's name in the settings.
string sensor

# "fused", "started", or why the measurement was not used, such as "outlier".
string status

# The mean of the gain m, whether given or learned.
float64 mean_gain

# The gain expected for this sample: the mean with its direction term.
float64 gain

# The standard deviation of mean_gain, relative to it.
float64 gain_uncertainty

# The coefficients of the gain's dependence on direction.
float64[] gain_direction

# The length that the sensor adds to every distance.
float64 range_offset

# The small angles, in radians about the sensor's x, y and z, by which it turns
# its fixes. In two dimensions only the last is used, about the vertical.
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

# The normalised innovation squared. In a consistent filter it averages the length of z.
float64 nis

# How many variational iterations ran, and whether they met the tolerance.
uint32 iterations
bool converged
