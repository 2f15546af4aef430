# The simulator's `cameras` scenario: three moving cameras, each of which sees a ground target only
# now and then. Every camera misjudges range in its own way, and a few fixes are metres off.
# The filter is told nothing of that.
/**:
  ros__parameters:
    filter: auto                      # learns each camera's gain and noise, and how the target moves
    dimensions: 2                     # height is dropped once a fix is in the world frame
    world_frame: world                # tf gives each camera's pose in this frame
    sensors:
      camera1:
        topic: camera1/target         # relative, so that it follows the node's namespace
      camera2:
        topic: camera2/target
      camera3:
        topic: camera3/target
