# Gives Nav2's docking server the pose of a tag on the dock. docs/docking.md has the steps.
# Copy this file, change the lines marked EDIT, and run
#
#   ros2 launch mtkf_ros tracking.launch.py simulate:=false config:=docking.yaml \
#     pose_topic:=detected_dock_pose
/**:
  ros__parameters:
    world_frame: odom                 # the docking server's fixed_frame; unlike map, it never jumps
    sensors:
      camera:
        topic: aruco_markers          # EDIT: the tag detector's topic, in the camera's own frame
        id: 4                         # EDIT: the dock's tag; set it while running for another dock

    motion:
      model: static                   # a dock stands still, so all of its detections are averaged

    # The docking server judges by the stamp whether the dock is still seen. So poses stop this many
    # seconds after the last detection, however well the position is known.
    coast_time: 0.3

    # Keeps the camera's delay, mount and gain from one run to the next.
    # state_file: ~/.ros/dock_camera.yaml

    # Waits for Nav2's lifecycle manager. Add mtkf to the manager's node_names.
    # use_lifecycle_manager: true
