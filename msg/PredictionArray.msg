# The predicted path of every confirmed track.

# The time from which the paths start, and the world frame.
std_msgs/Header header

# The times of the predictions, in equal steps from the header's to prediction_horizon after it.
builtin_interfaces/Time[] stamps

Prediction[] predictions
