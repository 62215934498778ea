# Hydra's back-end graph: pose_graph_tools_msgs/PoseGraph, sent whole. Its robot_id must be this
# node's.
/**:
  ros__parameters:
    frontend: pose_graph_tools
    frontend_topic: hydra_ros_node/backend/pose_graph
