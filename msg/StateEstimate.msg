# The target's estimated state.

uint8 TRACKING=0  # measurements are arriving
uint8 STARTED=1   # the first estimate of a new track
uint8 COASTING=2  # every sensor is overdue: this is a prediction alone
uint8 LOST=3      # the track has timed out: the last message until a new one starts

# The time that the state refers to, and the world frame.
std_msgs/Header header

# Positions, then velocities, then accelerations, as far as the motion model has
# them: [x, y, vx, vy] for constant velocity in two dimensions.
float64[] state

# The covariance of the state, row-major.
float64[] covariance

# One of the constants above.
uint8 status

# With one target, this grows each time the track restarts. With many, it is the selected
# target's id if that is a number of up to nine digits, and otherwise 0.
uint32 track_id

# How many position coordinates the state begins with. 0 for a custom model.
uint8 dimensions

# The spectral density of the process noise in use, whether given or learned.
float64 process_noise
