"""The node and everything else that needs rclpy."""
