"""The CORD paper's experiments on public datasets, run with `--preset paper`."""

from __future__ import annotations

from benchmarks.harness import Bench, NotMeasured
from benchmarks.paper import checks, figures, tables
from benchmarks.paper.quoted import DATASETS

QUICK = ("smallGrid3D",)


def run(bench: Bench) -> None:
    chordal = bench.cases(QUICK if bench.quick else DATASETS)
    if not chordal:
        raise NotMeasured("there is no dataset")
    geodesic = [bench.case(case.name, "geodesic") for case in chordal]
    bench.note(
        "Five robots, the chordal start, costs at tick 100. The paper's figures are in brackets "
        "and in the columns marked quoted. DJ is distributed Jacobi."
    )
    checks.certificates(bench, chordal)
    energy = figures.Energy()
    tables.headline(bench, chordal, energy.watch)
    energy.report(bench)
    bench.note(f"From here on, datasets of {tables.LARGE} poses or more have a constant mass.")
    chordal_runs = tables.chordal(bench, chordal)
    geodesic_runs = tables.geodesic(bench, geodesic)
    checks.jacobians(bench, geodesic)
    figures.profiles(bench, {"chordal": chordal_runs, "geodesic": geodesic_runs})
    tables.delayed(bench, chordal)
    tables.pairwise(bench, ["parking-garage"] if bench.quick else [case.name for case in chordal])
