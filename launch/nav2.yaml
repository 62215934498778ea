# What nav2.launch.py changes in Nav2's own parameter file, on Humble and on Jazzy.
# It also moves that file's absolute topics, such as /scan, into the robot's namespace.
global_costmap:
  global_costmap:
    ros__parameters:
      # The costmap takes its size from the grid, which is latched and has unknown cells.
      rolling_window: false
      track_unknown_space: true
      static_layer:
        map_subscribe_transient_local: true
        # A robot that is docked against a wall can still plan its way out.
        footprint_clearing_enabled: true
      # Jazzy gives up after this many seconds without map to odom, which needs the first scans.
      initial_transform_timeout: 600.0
planner_server:
  ros__parameters:
    GridBased:
      # A goal may lie where nobody has been yet.
      allow_unknown: true
