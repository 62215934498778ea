# Kimera: pose_graph_tools_msgs/PoseGraph.
# The front-end's robot_id must be this node's.
/**:
  ros__parameters:
    frontend: pose_graph_tools
    # Kimera-Distributed's submaps, with the closures between robots. For one robot with
    # Kimera-VIO alone, use kimera_vio_ros/pose_graph_incremental. Never both: their ids differ.
    frontend_topic: kimera_distributed/pose_graph_incremental
    # For edges whose covariance is all zero, as all of Kimera-VIO's are.
    odometry_translation_sigma: 0.05
    odometry_rotation_sigma: 0.01
    closure_translation_sigma: 0.1
    closure_rotation_sigma: 0.02
