"""Missions played live over a range-limited radio, on many days, beside the ideal."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Bench
from benchmarks.harness.referee import load_referee, load_script
from cord_ros.factors.keys import index_of, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.formats.graphs.read import read_graph
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.mission import reports_of
from cord_ros.support.arrays import Ints

COSMO = {
    f"{place}, {name}": f"cosmo/{stem}_{radio}.jrl.gz"
    for place, stem in (
        ("kth", "kth_r3_00_d06_d09_d10"),
        ("ntu", "ntu_r3_02_d02_n04_n13"),
        ("tuhh", "tuhh_r3_00_day"),
    )
    for name, radio in (("Wi-Fi", "wifi"), ("radio", "proradio"))
}
_DAYS, _UNSEEN_DAYS = range(4), range(41, 45)  # nothing was tuned on the latter
_CITIES = range(40, 50)
_CAP = 2000  # bytes a second
_FALSE = 2.0  # metres by which a closure's length misses the reference, where there are no labels
_HEADER = [
    "Mission",
    "During (m)",
    "Ideal",
    "Times the ideal",
    "Worst",
    "After (m)",
    "Ideal",
    "Worst times the ideal",
    "Swings an hour",
    "Times raw",
    "Share of a core",
]

Runs = list[dict[str, float]]


class _Missions:
    def __init__(self, bench: Bench) -> None:
        self._bench, self.referee = bench, load_referee(bench)
        load_script(bench, "reflex")
        self._variations = load_script(bench, "variations")

    def play(self, name: str, mission: Any, seed: int = 0, cap: int = 0) -> dict[str, float]:
        self._bench.progress(f"{name}, seed {seed}")
        make_robot = partial(Robot, settings=Settings(max_bytes_per_second=cap))
        return dict(self._variations.judge(mission, make_robot, seed))

    def on_days(self, file: str, days: Iterable[int], cap: int = 0, priors: bool = False) -> Runs:
        """As the referee's `variations.py` numbers them."""
        path = self._bench.path(file)
        mission, own = self.referee.read_jrl(path, priors), sum(path.name.encode())
        return [
            self.play(path.name, self._variations.vary(mission, day and 1000 * day + own), day, cap)
            for day in days
        ]

    def outdoor(self) -> Any:
        """The graph spread over ten minutes, with its reference for truth."""
        graph, places = read_graph(self._bench.path("outdoor")), self._bench.reference("outdoor")
        truth, told = dict(zip(_ends(graph.keys), places)), []
        for report in reports_of(graph, 600.0):
            f = report.factors
            assert f is not None
            rows = zip(f.kind, _ends(f.src), _ends(f.dst), f.measurement, f.information)
            for kind, src, dst, pose, information in rows:
                miss = np.linalg.norm(truth[dst] - truth[src]) - np.linalg.norm(pose[:3, 3])
                what = Kind(kind).name.lower(), src, dst, pose, np.linalg.inv(information)
                false = kind == Kind.CLOSURE and abs(miss) > _FALSE
                told.append(self.referee.Measurement(report.time, report.robot, *what, false))
        return self.referee.Mission(told, truth, self.referee.RADIOS["wifi"])

    def cosmo(self, title: str, days: Iterable[int], cap: int = 0, priors: bool = False) -> None:
        files = list(COSMO.items())[: 1 if self._bench.quick else None]
        runs = {name: self.on_days(file, days, cap, priors) for name, file in files}
        self.table(title, runs | {"All": [run for some in runs.values() for run in some]})

    def table(self, title: str, runs: dict[str, Runs]) -> None:
        self._bench.table(title, _HEADER, [[name, *self._row(r)] for name, r in runs.items()])

    def _row(self, runs: Runs) -> list[str]:
        f = {key: np.mean([run[key] for run in runs]) for key in runs[0]}
        f |= self._variations.summary(runs)
        keys = "during ideal_during during_mean during_worst after ideal_after after_worst"
        errors = [f"{f[key]:.2f}" for key in (*keys.split(), "swings_an_hour")]
        return [*errors, f"{f['times_raw']:.1f}", f"{f['cpu_share']:.1%}"]


def _ends(keys: Ints) -> list[tuple[int, int]]:
    return list(zip(robot_of(keys).tolist(), index_of(keys).tolist()))


def run(bench: Bench) -> None:
    missions = _Missions(bench)
    missions.cosmo("COSMO-Bench, days 0 to 3", _DAYS[:1] if bench.quick else _DAYS)
    if bench.quick:
        return
    missions.cosmo(f"With a cap of {_CAP} bytes a second, days 0 to 3", _DAYS, _CAP)
    missions.cosmo("With a prior on each robot's first pose, day 0", [0], priors=True)
    cities = [missions.play("city", missions.referee.city(10, seed=s), s) for s in _CITIES]
    tunnels = missions.on_days("tunnels_wifi.jrl.gz", [0])
    outdoor = [missions.play("outdoor", missions.outdoor())]
    teams = {"outdoor, 6 robots": outdoor, "tunnels, 8 robots": tunnels, "city, 10 robots": cities}
    missions.table("Larger teams", teams)
    missions.cosmo("COSMO-Bench, days 41 to 44", _UNSEEN_DAYS)
