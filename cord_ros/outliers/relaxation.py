"""The chordal relaxation of the outline. It needs no guess, so it leaves no twist in a loop."""

from __future__ import annotations

import numpy as np

from cord_ros.solver.initialise import relaxed
from cord_ros.store.outline import Outline
from cord_ros.support.arrays import Bools, Floats
from cord_ros.support.work import Work
from cord_ros.tuning import TUNING


def untwisted(outline: Outline, used: Bools, poses: Floats) -> Work[Floats]:
    """The relaxation, if some edge is far out in rotation and that costs less. Else `poses`."""
    at = outline.problem.linearise(poses)
    edges = np.flatnonzero(used & (outline.src >= 0))
    cosine = (
        np.einsum("nij,nij->n", *(p[edges, :3, :3] for p in (at.relative, outline.measurement))) - 1
    ) / 2
    if not (cosine < np.cos(TUNING.plausible_turn)).any():
        return poses
    tried = yield from relaxed_outline(outline, used, poses)
    return tried if used @ outline.problem.chi2(tried) < used @ at.chi2 else poses


def relaxed_outline(outline: Outline, used: Bools, poses: Floats) -> Work[Floats]:
    """The first knot of each part stays where it is. Priors play no part."""
    edges = used & (outline.src >= 0)
    ends = outline.src[edges], outline.dst[edges]
    return relaxed(poses, *ends, outline.measurement[edges], outline.information[edges])
