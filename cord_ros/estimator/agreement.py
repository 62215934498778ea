"""Closures that only confirm a finished map. Each is checked alone, whatever the map's size."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.arrays import Ints, apply, locate, table
from cord_ros.estimator.decide import Decision
from cord_ros.estimator.standing import VERDICT, Standing
from cord_ros.estimator.tuning import TUNING
from cord_ros.geometry import se3
from cord_ros.graph.costs import equivalent_information
from cord_ros.graph.factors import Factors
from cord_ros.settings import Settings
from cord_ros.views import Fate


def agree(decision: Decision, closures: Factors, settings: Settings) -> bool:
    """Whether each lies within its own noise of the map."""
    (src, has_src), (dst, has_dst) = (
        locate(decision.graph.keys, end) for end in (closures.src, closures.dst)
    )
    if not (has_src & has_dst & (decision.frame[src] == decision.frame[dst])).all():
        return False
    relative = se3.between(decision.poses[src], decision.poses[dst])
    residual = se3.log(se3.between(closures.measurement, relative))
    information = equivalent_information(closures, settings.metric, settings.weights)
    chi2 = (residual * apply(information, residual)).sum(axis=1)
    return bool((chi2 < TUNING.gate * decision.scale).all())


def with_kept(standing: Standing, decision: Decision, closures: Factors, names: Ints) -> Standing:
    """Those that have no verdict count as kept."""
    names = np.sort(names[~locate(standing.verdicts["name"], names)[1]])
    places = standing.verdicts["name"].searchsorted(names)
    ends = np.concatenate([closures.src, closures.dst])
    positions = decision.poses[decision.graph.keys.searchsorted(ends), :3, 3]
    return replace(
        standing,
        verdicts=np.insert(standing.verdicts, places, table(VERDICT, name=names, fate=Fate.KEPT)),
        keys=np.append(standing.keys, ends),
        positions=np.concatenate([standing.positions, positions]),
    )
