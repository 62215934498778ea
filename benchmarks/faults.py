"""Crashes, lost disks, partitions and one-way links, against the same team without them."""

from __future__ import annotations

import tempfile
from pathlib import Path

from benchmarks.harness import Bench, mishaps


def run(bench: Bench) -> None:
    seeds, failures = 10 if bench.quick else 300, []
    for seed in range(seeds):
        bench.progress(f"seed {seed}")
        with tempfile.TemporaryDirectory() as directory:
            if complaints := mishaps.survive(seed, Path(directory)):
                failures.append([seed, ", ".join(complaints)])
    bench.note(f"{seeds - len(failures)} of {seeds} seeds end in the fault-free verdicts and map.")
    bench.table("Failures", ["Seed", "How it differs"], failures)
