"""Odometry that was only a guess, such as a step across a reset, yields to closures against it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.factors.kinds import Kind
from cord_ros.interface.views import Verdict
from cord_ros.outliers.outcome import PreviousMap, ReviewOutcome
from cord_ros.outliers.review import decide
from cord_ros.settings import Settings
from cord_ros.store.assembly import Assembly
from cord_ros.store.log_store import LogStore
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Ints
from cord_ros.support.work import Work, indexing
from cord_ros.tuning import TUNING


def guessed(assembly: Assembly, store: LogStore) -> Ints:
    """The poses whose steps state far less certainty than is usual, the least first."""
    rows = np.flatnonzero(assembly.step_into >= 0)
    if not len(rows):
        return rows
    information, slot = store.noise(assembly.factors.entry[assembly.step_into[rows]])
    precision = information[:, [2, 3], [2, 3]][slot]  # of heading, and ahead
    share = (precision / np.maximum(np.median(precision, axis=0), 1e-12)).min(axis=1)
    loose = np.flatnonzero(share < TUNING.guess)
    return rows[loose[np.argsort(share[loose], kind="stable")]][: 8 * TUNING.breaks]


def decide_doubting(
    graph: TeamGraph, settings: Settings, suspects: Ints, previous: PreviousMap | None = None
) -> Work[ReviewOutcome]:
    """As `decide`. A suspect step becomes a closure where that lets several others in."""
    outcome, trials = (yield from decide(graph, settings, previous)), TUNING.breaks
    for step in suspects[: 8 * TUNING.breaks].tolist():
        if not trials or (outcome.verdict == Verdict.REJECTED).sum() < TUNING.witnesses:
            break
        yield indexing(len(graph.ids))
        if _witnesses(outcome, step) < TUNING.witnesses:
            continue
        kind, trials = outcome.graph.factors.kind.copy(), trials - 1
        kind[step] = Kind.CLOSURE
        doubted = replace(graph, factors=replace(graph.factors, kind=kind))
        trial = yield from decide(doubted, settings, previous)
        gained = (trial.weight > 0).sum() - (outcome.weight > 0).sum() + 1
        if trial.weight[step] == 0 and gained >= TUNING.witnesses:
            outcome = trial
    return outcome


def _witnesses(outcome: ReviewOutcome, step: int) -> int:
    """The rejected closures between two parts that only this step joins."""
    graph, others = outcome.graph, outcome.weight > 0
    others[step] = False
    part = graph.parts(others)
    return int(((outcome.verdict == Verdict.REJECTED) & (part[graph.src] != part[graph.dst])).sum())
