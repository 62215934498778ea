"""What a constant buys: the same runs with the defaults, and with one mechanism switched off."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks.harness import Bench
from benchmarks.tuning.pacing import Pacing
from benchmarks.tuning.scans import Scans
from benchmarks.tuning.verdicts import Verdicts


def run(bench: Bench) -> None:
    for kind in (Verdicts,) if bench.quick else (Verdicts, Pacing, Scans):
        compare(bench, kind(bench))


def compare(bench: Bench, runs: Verdicts | Pacing | Scans) -> None:
    rows: list[list[object]] = [["Defaults", *runs.measure()]]
    for field, value in list(runs.OFF.items())[: 1 if bench.quick else None]:
        bench.progress(field)
        with _changed(runs.TUNING, field, value):
            rows.append([f"{field} = {value}", *runs.measure()])
    bench.table(type(runs).__name__, ["Constant", *runs.HEADER], rows)


@contextmanager
def _changed(tuning: object, field: str, value: object) -> Iterator[None]:
    """In place, since every module has imported the one frozen object."""
    default = getattr(tuning, field)
    object.__setattr__(tuning, field, value)
    try:
        yield
    finally:
        object.__setattr__(tuning, field, default)
