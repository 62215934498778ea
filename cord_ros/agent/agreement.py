"""Closures that only confirm a finished map. Each is checked alone, whatever the map's size."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.agent.standing import VERDICT, Standing
from cord_ros.arrays import Ints, locate, table
from cord_ros.factors.batch import Factors
from cord_ros.factors.closure_list import errors_of
from cord_ros.outliers.review import Decision
from cord_ros.settings import Settings
from cord_ros.tuning import TUNING
from cord_ros.views import Fate


def agree(decision: Decision, closures: Factors, settings: Settings) -> bool:
    """Whether each lies within its own noise of the map."""
    src, dst, together = decision.ends_of(closures)
    sigmas = errors_of(closures, decision.poses[src], decision.poses[dst], settings)[:, 2]
    return bool((together & (sigmas**2 < TUNING.gate * decision.scale)).all())


def with_kept(standing: Standing, names: Ints) -> Standing:
    """Those that have no verdict count as kept."""
    names = np.sort(names[~locate(standing.verdicts["name"], names)[1]])
    places = standing.verdicts["name"].searchsorted(names)
    kept = table(VERDICT, name=names, fate=Fate.KEPT)
    return replace(standing, verdicts=np.insert(standing.verdicts, places, kept))
