rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 2751729050
  files:
  - duration:
      nanoseconds: 2751729050
    message_count: 120
    path: estimates_bag.mcap
    starting_time:
      nanoseconds_since_epoch: 0
  message_count: 120
  relative_file_paths:
  - estimates_bag.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 0
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 30
    topic_metadata:
      name: /mtkf/estimate
      offered_qos_profiles: ''
      serialization_format: cdr
      type: mtkf_ros/msg/StateEstimate
      type_description_hash: 
        RIHS01_56105f6721d19c657495cc9df1bb54c30205d24d6e0644604043159c61b8a380
  - message_count: 30
    topic_metadata:
      name: /mtkf/noise
      offered_qos_profiles: ''
      serialization_format: cdr
      type: mtkf_ros/msg/NoiseEstimate
      type_description_hash: 
        RIHS01_170cf549d0ab1eb7b64e7a29746e97ede41092912a83654322e159097dbdce20
  - message_count: 30
    topic_metadata:
      name: /mtkf/odometry
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 30
    topic_metadata:
      name: /tf
      offered_qos_profiles: ''
      serialization_format: cdr
      type: tf2_msgs/msg/TFMessage
      type_description_hash: 
        RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087
  version: 8
