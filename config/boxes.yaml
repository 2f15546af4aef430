# The simulator's `boxes` scenario: three people walk before a camera that turns. Its detector gives
# 2-D boxes, with no depth and no ids. The simulator needs the package vision_msgs for it.
/**:
  ros__parameters:
    targets: many                     # the tracker decides who is who
    world_frame: world                # tf gives the pose of the camera's optical frame in this one
    ground_height: 0.0                # the z on which people stand, so their feet give their range
    target_extent: [0.5, 1.7]         # a first guess of width and height; each height is learned
    sensors:
      camera:
        topic: camera/boxes           # a Detection2DArray. The CameraInfo is found by its frame id
        measures: box
