"""Which submaps to match, and which of the matches become loop closures."""
