# Where one track is expected to be, at the stamps of its PredictionArray.

# The track's id and the detector's class, as in Target.
string id
string label

# The probability that the target stands still.
float64 at_rest

# One position for each stamp. A coordinate that is not estimated is 0.
geometry_msgs/Point[] positions

# Nine values for each position: its 3 by 3 covariance, row-major.
# A coordinate that is not estimated has a variance of 1e6.
float64[] covariances
