"""Frames and verdicts: a graph in, weights out."""
