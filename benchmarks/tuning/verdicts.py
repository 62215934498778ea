"""Reviews of real missions as they grow, and of public and generated graphs with false closures."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from typing import Any, ClassVar, NamedTuple

import numpy as np

from benchmarks.harness import PLANAR, Bench
from benchmarks.harness.referee import load_referee, load_script
from benchmarks.missions import COSMO
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.graphs.read import read_graph
from cord_ros.formats.results.accuracy import rms_after_fit
from cord_ros.outliers.outcome import PreviousMap, ReviewOutcome
from cord_ros.outliers.review import decide
from cord_ros.settings import Settings
from cord_ros.sim.scenarios import scenario, with_false_closures
from cord_ros.store.team_graph import TeamGraph, trajectory_of
from cord_ros.support.arrays import Floats, mixed
from cord_ros.support.work import finish
from cord_ros.tuning import TUNING

_DAYS, _LOOKS = (51, 52), 5  # no constant was chosen on these days
_SEED = 51


class _Look(NamedTuple):
    graph: TeamGraph
    names: list[tuple[int, int]]
    groups: list[list[int]]  # the robots that are scored in one frame
    ideal: float


class Verdicts:
    """Each graph is reviewed whole, with no radio between."""

    HEADER = ("Missions", "Worst", "Spoilt graphs (m)", "Clean (m)", "False kept", "True rejected")
    TUNING = TUNING
    OFF: ClassVar[dict[str, object]] = {
        "tails": 1000.0,
        "least_miss": 1.0,
        "cluster_evidence": 0.0,
        "experience": 1e9,
        "true_share": 1.0,
        "plausible_turn": inf,
        "margin": 0.0,
        "trickle": 0.0,
        "slight_change": 0.0,
    }

    def __init__(self, bench: Bench) -> None:
        referee = load_referee(bench)
        load_script(bench, "reflex")
        variations = load_script(bench, "variations")
        missions = [
            variations.vary(referee.read_jrl(bench.path(file), False), 1000 * day + k)
            for k, file in enumerate(COSMO.values())
            for day in _DAYS
        ]
        missions.append(referee.city(10, seed=_SEED))
        self._missions = [(mission, list(_looks(referee, mission))) for mission in missions]
        cases = bench.cases((*PLANAR, "parking-garage"), "geodesic", "full")
        self._clean = [(_whole(case.graph), case.solution[:, :3, 3]) for case in cases]
        self._clean.append((_whole(read_graph(bench.path("tunnels"))), bench.reference("tunnels")))
        self._spoilt = [
            (_whole(with_false_closures(case.graph, *mix, _SEED)[0]), case.solution[:, :3, 3])
            for case in cases
            for mix in ((0.1, 1), (0.3, 5))
        ]
        generated = (
            with_false_closures(scenario(name, 4, poses, seed), *mix, seed)
            for name, poses in (("grid", 125), ("streets", 500))
            for mix in ((0.3, 1), (0.7, 1), (0.3, 5), (0.7, 5))
            for seed in (_SEED, _SEED + 1)
        )
        self._generated = [(_whole(graph), false) for graph, false in generated]

    def measure(self) -> list[float]:
        ratios = np.maximum([_over_ideal(*each) for each in self._missions], 1.0)
        metres = [
            float(np.mean([rms_after_fit(_decided(graph).poses, true) for graph, true in graphs]))
            for graphs in (self._spoilt, self._clean)
        ]
        wrong = np.zeros(2)
        for graph, false in self._generated:
            kept = _decided(graph).weight > 0
            wrong += (kept & false).sum(), (~kept & ~false).sum()
        return [float(np.exp(np.log(ratios).mean())), float(ratios.max()), *metres, *wrong]


def _looks(referee: Any, mission: Any) -> Iterator[_Look]:
    for until in np.linspace(mission.measurements[0].time, mission.duration, _LOOKS + 1)[1:]:
        told = [m for m in mission.measurements if m.time <= until]
        names = sorted({end for m in told if m.kind == "odometry" for end in (m.source, m.target)})
        known = set(names)
        told = [m for m in told if m.source in known and m.target in known]
        src, dst = (make_keys(*np.transpose(e)) for e in zip(*((m.source, m.target) for m in told)))
        kinds, poses = [Kind[m.kind.upper()] for m in told], [m.pose for m in told]
        factors = Factors.of(kinds, src, dst, poses, np.linalg.inv([m.covariance for m in told]))
        graph = _team_graph(make_keys(*np.transpose(names)), factors)
        graph.authors[:] = trajectory_of(np.array([m.robot for m in told]), 1)
        lowest = {r: referee.lowest_joined(r, told, 3) for r in mission.robots}
        groups = [[r for r in lowest if lowest[r] == low] for low in set(lowest.values())]
        best = referee.least_squares([m for m in told if not m.false])
        ideal = mission.error({name: pose[:3, 3] for name, pose in best.items()}, groups)
        yield _Look(graph, names, groups, ideal)


def _over_ideal(mission: Any, looks: list[_Look]) -> float:
    previous, error = None, 0.0
    for look in looks:
        outcome = _decided(look.graph, previous)
        previous = PreviousMap(look.graph.ids[outcome.weight > 0], outcome)
        places: Floats = outcome.poses[:, :3, 3]
        error += mission.error(dict(zip(look.names, places)), look.groups)
    return error / sum(look.ideal for look in looks)


def _whole(graph: PoseGraph) -> TeamGraph:
    return _team_graph(graph.keys, graph.factors)


def _team_graph(keys: Any, factors: Factors) -> TeamGraph:
    def by_trajectory(keys: Any) -> Any:
        return make_keys(trajectory_of(robot_of(keys), 1), keys & 0xFFFFFFFF)

    ends = by_trajectory(factors.src), by_trajectory(factors.dst)
    factors = Factors.of(factors.kind, *ends, factors.measurement, factors.information)
    return TeamGraph.unplaced(by_trajectory(keys), factors, mixed(*ends, factors.kind))


def _decided(graph: TeamGraph, previous: PreviousMap | None = None) -> ReviewOutcome:
    return finish(decide(graph, Settings(), previous))
