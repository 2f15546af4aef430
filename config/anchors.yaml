# The simulator's `anchors` scenario: a radio tag ranges to five anchors. Each reads a few per cent
# long, and now and then its path is blocked. The filter is told only where they are.
/**:
  ros__parameters:
    world_frame: world                # the frame that each origin is in
    sensors:
      anchor1:
        topic: anchor1/range          # a sensor_msgs/Range; relative, so that it follows the namespace
        measures: range
        origin: [-10.0, -7.0]         # two values track in a plane. Without origin, tf gives the place
      anchor2: {topic: anchor2/range, measures: range, origin: [10.0, -7.0]}
      anchor3: {topic: anchor3/range, measures: range, origin: [10.0, 7.0]}
      anchor4: {topic: anchor4/range, measures: range, origin: [-10.0, 7.0]}
      anchor5: {topic: anchor5/range, measures: range, origin: [0.0, 9.0]}
