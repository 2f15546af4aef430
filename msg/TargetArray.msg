# Every confirmed track. One that is no longer listed has ended.

# The time that the states refer to, and the world frame.
std_msgs/Header header

Target[] targets

# How many position coordinates each state begins with. 0 for a custom model.
uint8 dimensions
