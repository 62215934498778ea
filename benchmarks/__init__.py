"""Measurements behind the figures in docs/. Each module here is a suite with a `run(bench)`."""
