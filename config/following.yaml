# Gives Nav2's following server the position of one person. docs/following.md has the steps.
# Copy this file, change the lines marked EDIT, and run
#
#   ros2 launch mtkf_ros tracking.launch.py simulate:=false config:=following.yaml
/**:
  ros__parameters:
    world_frame: odom                 # the following server's fixed_frame; unlike map, it never jumps
    dimensions: 2                     # people stay on the ground
    sensors:
      camera:
        topic: yolo/detections_3d     # EDIT: the detector's topic, in the camera's own frame
        label: person                 # EDIT: the detector's name for the class
        min_score: 0.5

    # By default the node stays with the first person whom it sees. To choose for yourself, track
    # everyone, and set selected_target to an id from ~/targets while the node runs.
    # targets: many
    # selected_target: nearest

    frequency: 20.0                   # predicts to the present, as often as the controller runs
    coast_time: 1.0                   # seconds unseen until the poses stop, and Nav2 can notice
    prediction_horizon: 2.0           # seconds that ~/path and ~/predictions look ahead

    # Keeps the camera's delay, mount and gain from one run to the next.
    # state_file: ~/.ros/front_camera.yaml

    # Waits for Nav2's lifecycle manager. Add mtkf to the manager's node_names.
    # use_lifecycle_manager: true
