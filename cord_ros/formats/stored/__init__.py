"""What a node keeps on disk for later: its state, a saved map and the team key."""
