"""Bags and laser logs."""
