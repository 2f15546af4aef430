# What is known of one sensor's systematic errors. A target at x is taken to be reported as
#
#   z = gain * exp(mount_error) * (R' * (x(t - delay) - o) - mount_offset)
#
# where t is the stamp, and R and o are the sensor's orientation and position on tf at t - delay.
# Each value is the one in force: that of the settings, until the data clearly show another.
# Each field that ends in _std is the standard deviation of the field above it.

# The sensor's name in the settings.
string sensor

# Seconds by which the stamps are later than the measurements.
float64 delay
float64 delay_std

# The rotation vector by which the sensor turns what it sees, in radians about its own axes.
float64[3] mount_error
float64[3] mount_error_std

# Where the sensor truly is, in metres along the axes that tf gives it.
float64[3] mount_offset
float64[3] mount_offset_std

# What the sensor reports for one metre.
float64 gain
float64 gain_std

# The length that the sensor adds to every distance.
float64 range_offset
float64 range_offset_std

# The names of the corrections that have been learned from the data and are applied.
string[] applied
