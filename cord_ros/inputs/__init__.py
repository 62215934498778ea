"""A robot's own measurements, screened and named, into its log."""
