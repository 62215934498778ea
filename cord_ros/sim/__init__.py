"""Scenarios, emulated links and the in-process team."""
