"""Two real laser logs, each cut into three robots: one at 12 m of range, and one at 3.5 m."""

from __future__ import annotations

from math import inf
from typing import ClassVar

from benchmarks.harness import Bench
from benchmarks.laser import scored
from cord_ros.laser.tuning import TUNING


class Scans:
    HEADER = ("Intel (m)", "ACES at 3.5 m", "Parts", "CPU (s)")
    TUNING = TUNING
    OFF: ClassVar[dict[str, object]] = {
        "loose_weight": 0.0,
        "straight": TUNING.flatness,
        "normal_variance": 0.0,
        "wheel_veer": 0.0,
        "poor_fit": 0.0,
        "turns": (),
        "no_fit": 0.0,
        "free_penalty": 0.0,
        "most_foreseen_conflicts": TUNING.most_conflicts,
        "most_unrest": 0.0,
        "moved": inf,
        "closures": 1000,
        "most_overall_conflicts": inf,
        "contender": 0.0,
        "unproven": 1,
    }

    def __init__(self, bench: Bench) -> None:
        self._bench = bench

    def measure(self) -> list[float]:
        scores = scored(self._bench, "intel", 12.0, 3), scored(self._bench, "aces", 3.5, 3)
        totals = (sum(score[key] for score in scores) for key in ("parts", "seconds"))
        return [*(score["rms"] for score in scores), *totals]
