# A start for your own camera. Copy it, change the two lines marked EDIT, and run
#
#   ros2 launch mtkf_ros tracking.launch.py simulate:=false config:=first_camera.yaml
#
# or try it on a recording first:
#
#   mtkf replay BAG --config first_camera.yaml --report report.html
#
# Every key is optional. The ones that are commented out show their defaults, or an example.
/**:
  ros__parameters:
    # EDIT: a frame that stands still. tf must connect it to the frame of the camera's messages.
    # For a fixed camera without tf, delete the line: estimates are then in the camera's frame.
    world_frame: map

    sensors:
      camera:                         # any name; add a block like it for each further sensor
        # EDIT: the detector's topic: tags, 3-D detections, /tf, PoseStamped or the like.
        # Publish it in the camera's own frame: the error grows with the distance from that origin.
        topic: /camera/target
        # id: 4                       # which target, if it sees several; or label and min_score
        # mean_gain: 1.0              # what the camera reports for one metre
        # gain_uncertainty: 0.05      # how far off mean_gain may be, as a share of it
        # delay: 0.0                  # seconds by which its stamps are late; it is also learned
        # frame: camera_optical       # if the messages' frame id is wrong or empty
        # reliability: best_effort    # hears every publisher; reliable loses less over Wi-Fi
        # depth: 100                  # messages that may queue

    # filter: auto                    # learns the noise and the calibration as it runs
    # targets: by_id                  # a track for each id; many needs no ids
    # dimensions: 2                   # for a target on the ground; otherwise as measured
    # motion:
    #   model: constant_velocity      # or static, or constant_acceleration
    #   process_noise: 0.1            # m^2/s^3; auto learns it unless it is given

    # track_timeout: 10.0             # seconds without a fix until the track restarts
    # jump_time: 0.5                  # seconds that a jump must last before it is followed
    # history_length: 1.0             # seconds that a fix may lag behind the newest one
    # transform_timeout: 0.5          # seconds that a fix waits for tf

    # frequency: 30.0                 # predict at this rate, through dropouts too; 0: once per fix
    # publish_tf: true                # broadcast target_frame
    # publish_orientation: true       # and turn it as the target is turned
    # target_frame: target
