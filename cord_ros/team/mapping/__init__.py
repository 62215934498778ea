"""The local graph, its frames, and the fate of its closures."""
