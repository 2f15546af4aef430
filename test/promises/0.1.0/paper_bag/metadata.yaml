rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 29000000000
  files:
  - duration:
      nanoseconds: 29000000000
    message_count: 60
    path: paper_bag.mcap
    starting_time:
      nanoseconds_since_epoch: 0
  message_count: 60
  relative_file_paths:
  - paper_bag.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 0
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 30
    topic_metadata:
      name: /mtkf/measurement
      offered_qos_profiles: ''
      serialization_format: cdr
      type: mtkf_ros/msg/FadingMeasurement
      type_description_hash: 
        RIHS01_93616c84a6c18ee4fa982899a4a678bd16d5f61035a384bc00495a37d9f4a83e
  - message_count: 30
    topic_metadata:
      name: /truth
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/PointStamped
      type_description_hash: 
        RIHS01_4c0296af86e01e562e9e0405d138a01537247580076c58ea38d7923ac1045897
  version: 8
