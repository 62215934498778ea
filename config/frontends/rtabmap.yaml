# RTAB-Map: rtabmap_msgs/MapGraph. Give rtabmap.launch.py publish_tf_map:=false, as this node
# publishes map to odom. Closures between robots go to `factors`, with its node ids as indices.
/**:
  ros__parameters:
    frontend: rtabmap
    # rtabmap.launch.py puts its topics under rtabmap/.
    frontend_topic: rtabmap/mapGraph
