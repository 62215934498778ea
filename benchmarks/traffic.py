"""Bytes: a pose, to convergence, and at rest."""

from __future__ import annotations

from benchmarks.harness import BENCHMARKS, Bench, beside, trace
from cord_ros.exchange.packet import ARRAYS, HEADER_BYTES, Packet
from cord_ros.exchange.wire import Edition, encode_edition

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
        first = trace(bench, case, 0).team
        packets = [packet for agent in first.agents.values() for packet in agent.tick()]
        rows.append(
            [
                case.name,
                *_bytes_a_pose(packets),
                f"{result.bytes_sent[reached] / 1e6:.1f}" if reached else "never",
                f"{result.bytes_sent[-1] / 1e6:.1f} in {len(result.costs) - 1} ticks",
                beside(resting * team.settings.rate / _REST_TICKS, 1000, ".0f"),
            ]
        )
    header = [
        "Dataset",
        "Bytes a pose",
        "With headers",
        "MB to 1e-4",
        "MB to convergence",
        "Bytes a second at rest",
    ]
    bench.table("Traffic of the whole team of five; at rest, of its busiest robot", header, rows)


def _bytes_a_pose(packets: list[Packet]) -> list[str]:
    """The documents that ride along in the same datagrams are not counted."""
    carrying = [packet for packet in packets if len(packet.indices)]
    poses = sum(len(packet.indices) for packet in carrying)
    payload = sum(getattr(packet, name).nbytes for packet in carrying for name in ARRAYS)
    headers = len(carrying) * (HEADER_BYTES + len(encode_edition(Edition())))
    return [beside(payload / poses, 60, ".0f"), f"{(payload + headers) / poses:.0f}"]
