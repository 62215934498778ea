"""Bytes to convergence, and at rest."""

from __future__ import annotations

from benchmarks.harness import BENCHMARKS, Bench, trace

_REST_TICKS = 400


def run(bench: Bench) -> None:
    rows = []
    for case in bench.cases(BENCHMARKS[:1] if bench.quick else BENCHMARKS):
        result = trace(bench, case, 1000, watch=lambda r: r.team.ticks > 0 and r.team.converged)
        team, reached = result.team, result.ticks_to(1e-4)
        for _ in range(10):  # the last acknowledgements
            team.tick()
        before = dict(team.bytes_sent)
        for _ in range(_REST_TICKS):
            team.tick()
        resting = max(team.bytes_sent[r] - sent for r, sent in before.items())
        rival = 128 * len(case.graph.factors) * (len(team.agents) - 1)
        rows.append(
            [
                case.name,
                f"{result.bytes_sent[reached] / 1e6:.1f}" if reached else "never",
                f"{result.bytes_sent[-1] / 1e6:.1f} in {len(result.costs) - 1} ticks",
                f"{rival / 1e6:.1f}",
                round(resting * team.settings.rate / _REST_TICKS),
            ]
        )
    header = ["Dataset", "MB to 1e-4", "MB to convergence", "Raw MB", "Bytes a second at rest"]
    bench.table("Traffic of the whole team of five; at rest, of its busiest robot", header, rows)
