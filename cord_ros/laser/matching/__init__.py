"""Scans against scans, and submaps against submaps."""
