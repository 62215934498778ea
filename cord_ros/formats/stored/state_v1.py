"""Stored state of format 1, which holds no teammate's log, as that of today's format."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from cord_ros.agent.memory import ESTIMATE, FACTS, LOGS, NUMBER, Memory
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.inputs.records import names_in, unnamed
from cord_ros.interface.views import Verdict
from cord_ros.store import gauge
from cord_ros.store.team_graph import trajectory_of
from cord_ros.support.arrays import Records, locate, table

TABLES = (
    "retired",
    "poses",
    "homes",
    "established",
    "held",
    "cases",
    "noise",
)  # of this format only
_RETIRED = np.dtype([("id", "<i8"), ("trajectory_id", "<i8")])
_POSE = np.dtype([("index", "<i8"), ("frame", "<i8"), ("piece", "<i8"), ("pose", "<f8", (4, 4))])
_CASE = np.dtype([("id", "<i8"), ("weight", "<f8"), ("best", "<f8"), ("stalls", "<i8")])
_NOISE = np.dtype([("scale", "<f8"), ("tail", "<f8")])


def migrated(read: Callable[[str, np.dtype[Any]], Records]) -> Memory:
    """`read` gives a table by its name and layout, and an empty one if the file has none."""
    logs, facts = ({name: read(name, layout) for name, layout in g.items()} for g in (LOGS, FACTS))
    facts["unused"] = table(NUMBER, value=read("retired", _RETIRED)["id"])
    poses, scale = read("poses", _POSE), read("noise", _NOISE)["scale"]
    frames, sizes = np.unique(poses["frame"], return_counts=True)
    standing = (
        [(_frame(int(frames[np.argmax(sizes)])), scale[0])] if len(poses) and len(scale) else []
    )
    estimate = {
        "track": table(ESTIMATE["track"], index=poses["index"], pose=poses["pose"]),
        "verdicts": _verdicts(logs["factors"], np.sort(read("cases", _CASE), order="id")),
        "standing": np.array(standing, ESTIMATE["standing"]),
    }
    return Memory(logs, facts, estimate, estimate_is_all=bool(len(poses)))


def _frame(label: int) -> int:
    if label <= gauge.GIVEN_FRAME:
        return label
    return int(gauge.label(make_keys(trajectory_of(label >> 16 & 0x3FF, label), (label >> 26) - 1)))


def _verdicts(factors: Records, cases: Records) -> Records:
    """A closure with no case was trusted."""
    named = ~unnamed(factors["src"]) & ~unnamed(factors["dst"])
    closures = factors[named & (factors["kind"] == Kind.CLOSURE)]
    rows, found = locate(cases["id"], closures["id"])
    weight = np.ones(len(closures))
    weight[found] = cases["weight"][rows[found]]
    verdicts = table(
        ESTIMATE["verdicts"],
        name=names_in(closures),
        verdict=np.select(
            [weight == 1, weight == 0], [Verdict.KEPT, Verdict.REJECTED], Verdict.WAITING
        ),
    )
    return np.sort(verdicts, order="name")
