"""Front-ends' messages turned into factors, alike from rclpy and from bags."""
