"""Files of pose graphs and missions, read."""
