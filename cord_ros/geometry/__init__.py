"""Batched SO(3) and SE(3). Poses are (..., 4, 4) arrays; twists put rotation first."""
