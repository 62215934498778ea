rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 10000000000
  files:
  - duration:
      nanoseconds: 10000000000
    message_count: 15
    path: bag_cd8669f.mcap
    starting_time:
      nanoseconds_since_epoch: 1000000000
  message_count: 15
  relative_file_paths:
  - bag_cd8669f.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1000000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 1
    topic_metadata:
      name: /cord/pose_ids
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:
        {nsec: 854775807, sec: 9223372036}\n  depth: 1000\n  durability: 2\n  history:
        1\n  lifespan: {nsec: 854775807, sec: 9223372036}\n  liveliness: 1\n  liveliness_lease_duration:
        {nsec: 854775807, sec: 9223372036}\n  reliability: 1"
      serialization_format: cdr
      type: std_msgs/msg/UInt64MultiArray
      type_description_hash: 
        RIHS01_fc1c685c2f76bdc6983da025cb25d2db5fb5157b059e300f6d957d86f981b366
  - message_count: 7
    topic_metadata:
      name: /robot0/factors
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:
        {nsec: 854775807, sec: 9223372036}\n  depth: 1000\n  durability: 2\n  history:
        1\n  lifespan: {nsec: 854775807, sec: 9223372036}\n  liveliness: 1\n  liveliness_lease_duration:
        {nsec: 854775807, sec: 9223372036}\n  reliability: 1"
      serialization_format: cdr
      type: cord_ros/msg/FactorArray
      type_description_hash: 
        RIHS01_666388708ac410cdf10f1f509ce1699f01987c855f95f6b623c3b8dea2f24432
  - message_count: 7
    topic_metadata:
      name: /robot1/factors
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:
        {nsec: 854775807, sec: 9223372036}\n  depth: 1000\n  durability: 2\n  history:
        1\n  lifespan: {nsec: 854775807, sec: 9223372036}\n  liveliness: 1\n  liveliness_lease_duration:
        {nsec: 854775807, sec: 9223372036}\n  reliability: 1"
      serialization_format: cdr
      type: cord_ros/msg/FactorArray
      type_description_hash: 
        RIHS01_666388708ac410cdf10f1f509ce1699f01987c855f95f6b623c3b8dea2f24432
  version: 8
