# RTAB-Map: rtabmap_msgs/MapGraph. Start RTAB-Map with publish_tf:=false, as this node publishes
# map to odom. Closures between robots go to `factors`, with RTAB-Map's node ids as indices.
/**:
  ros__parameters:
    frontend: rtabmap
    # rtabmap.launch.py puts its topics under rtabmap/.
    frontend_topic: rtabmap/mapGraph
