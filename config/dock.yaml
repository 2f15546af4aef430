# The simulator's `dock` scenario: a robot drives up to a still tag. Its camera's stamps are 80 ms
# late, and the camera is mounted 3° further left and 2° further down than tf says.
# The filter is told nothing of that. For a real robot, start from docking.yaml.
/**:
  ros__parameters:
    world_frame: world                # tf gives the camera's pose in this frame
    sensors:
      camera:
        topic: camera/tag             # a PoseStamped; relative, so that it follows the namespace
