"""Odometry that was only a guess, such as a step across a reset, yields to closures against it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.arrays import Ints
from cord_ros.factors.batch import Kind
from cord_ros.outliers.review import Decision, decide
from cord_ros.settings import Settings
from cord_ros.store.team_graph import TeamGraph
from cord_ros.tuning import TUNING
from cord_ros.views import Fate
from cord_ros.work import Work


def guessed(graph: TeamGraph) -> Ints:
    """The steps that state far less certainty than is usual, the least first."""
    steps = graph.step_into[graph.step_into >= 0]
    precision = graph.factors.information[steps[:, None], [2, 3], [2, 3]]  # of heading, and ahead
    if not len(steps):
        return steps
    share = (precision / np.maximum(np.median(precision, axis=0), 1e-12)).min(axis=1)
    loose = np.flatnonzero(share < TUNING.guess)
    return steps[loose[np.argsort(share[loose], kind="stable")]]


def decide_doubting(graph: TeamGraph, settings: Settings, suspects: Ints) -> Work[Decision]:
    """As `decide`. A suspect step becomes a closure where that lets several others in."""
    decision, trials = (yield from decide(graph, settings)), TUNING.breaks
    for step in suspects[: 8 * TUNING.breaks].tolist():
        if not trials or (decision.fate == Fate.REJECTED).sum() < TUNING.witnesses:
            break
        yield 100 + 0.1 * len(graph.ids)
        if _witnesses(decision, step) < TUNING.witnesses:
            continue
        kind, trials = decision.graph.factors.kind.copy(), trials - 1
        kind[step] = Kind.CLOSURE
        doubted = replace(graph, factors=replace(graph.factors, kind=kind))
        trial = yield from decide(doubted, settings)
        gained = (trial.weight > 0).sum() - (decision.weight > 0).sum() + 1
        if trial.weight[step] == 0 and gained >= TUNING.witnesses:
            decision = trial
    return decision


def _witnesses(decision: Decision, step: int) -> int:
    """The rejected closures between two parts that only this step joins."""
    graph, others = decision.graph, decision.weight > 0
    others[step] = False
    part = graph.parts(others)
    return int(((decision.fate == Fate.REJECTED) & (part[graph.src] != part[graph.dst])).sum())
