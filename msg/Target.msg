# One confirmed track, at the time and in the frame of its TargetArray.

uint8 TRACKING=0  # it is being seen
uint8 STARTED=1   # it has just been confirmed
uint8 COASTING=2  # it is not being seen: this is a prediction alone

# The detector's id with `targets: by_id`, and otherwise a number that the tracker gives.
string id

# The class that the detector has lately given it most often. It is empty if there is none.
string label

# The position from the state, and the orientation if the detector gives one.
geometry_msgs/Pose pose

# Positions, then velocities, then accelerations, as in StateEstimate.
float64[] state

# The covariance of the state, row-major.
float64[] covariance

# One of the constants above.
uint8 status

# Seconds since the track began.
float64 age
