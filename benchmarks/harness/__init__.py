"""What the suites share: data, optima, traced runs and tables."""

from benchmarks.harness.bench import Bench, NotMeasured
from benchmarks.harness.cases import BENCHMARKS, PLANAR, Case
from benchmarks.harness.runs import Run, trace

__all__ = ["BENCHMARKS", "PLANAR", "Bench", "Case", "NotMeasured", "Run", "trace"]
