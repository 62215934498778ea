"""A team that drives through a district, and teams that finish public graphs."""

from __future__ import annotations

import time
from math import inf
from typing import ClassVar

from benchmarks.harness import Bench
from benchmarks.harness.referee import load_referee, load_script
from cord_ros.emulation.links import LinkProfile
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.run import solve
from cord_ros.tuning import TUNING

_SEED = 51


class Pacing:
    HEADER = ("Lag (s)", "From the optimum (m)", "Core", "Longest tick (s)", "kB/s", "Ticks", "CPU")
    TUNING = TUNING
    OFF: ClassVar[dict[str, object]] = {
        "most_gated": inf,
        "mass_duty": 1e-9,
        "idle_duty": TUNING.duty,
        "live_slice": TUNING.slice,
        "most_awake": 10**9,
        "prompt": inf,
        "patience": (0, 0),
        "reserve": 0.0,
        "other_minimum": (0.0, 0.0),
        "largest_turn": inf,
    }

    def __init__(self, bench: Bench) -> None:
        load_referee(bench)
        self._reflex = load_script(bench, "reflex")
        self._district = self._reflex.district(3, 12_000, _SEED)
        self._graphs = [case.graph for case in bench.cases(("parking-garage", "torus3D", "intel"))]

    def measure(self) -> list[float]:
        live = self._reflex.play(self._district, Robot, self._reflex.REST, _SEED)
        names = "lag_90", "from_optimum", "cpu_share", "longest_tick", "kB_a_second"
        started, links = time.process_time(), (LinkProfile(), LinkProfile(delay=2, loss=0.1))
        ticks = sum(
            solve(graph, Settings(), link=link, ticks=600).ticks
            for graph in self._graphs
            for link in links
        )
        return [*(live[name] for name in names), ticks, time.process_time() - started]
