# The simulator's `crowd` scenario: people cross in front of one camera, whose detector gives no ids,
# misses some of them and sees things that are not there. The filter is told nothing of that.
/**:
  ros__parameters:
    targets: many                     # the tracker decides who is who
    dimensions: 2
    world_frame: world
    sensors:
      camera:
        topic: camera/people          # a PoseArray; relative, so that it follows the namespace
