"""What a robot needs in order to resume, as plain tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cord_ros.arrays import Records, table
from cord_ros.team.inputs.intake import Intake
from cord_ros.team.inputs.odometry import SAMPLE
from cord_ros.team.inputs.records import FACTOR
from cord_ros.team.inputs.track import POSE
from cord_ros.team.mail import Mail
from cord_ros.team.mapping.judge import CASE
from cord_ros.team.mapping.local_graph import HELD
from cord_ros.team.mapping.local_map import LocalMap
from cord_ros.team.mapping.noise_scale import Noise

_NUMBER = np.dtype([("value", "<i8")])

# Stored checkpoints use these layouts: a change here needs a migration in formats/checkpoint.py.
LOGS = {"factors": FACTOR, "odometry": SAMPLE}
FACTS = {
    "mode": np.dtype([("cutting", "?"), ("numbered", "?")]),
    "retired": np.dtype([("id", "<i8"), ("lineage", "<i8")]),
    "lineages": np.dtype([("robot", "<i8"), ("lineage", "<i8")]),
}
ESTIMATE = {
    "poses": POSE,
    "homes": np.dtype([("frame", "<i8"), ("index", "<i8"), ("pose", "<f8", (4, 4))]),
    "established": _NUMBER,
    "held": HELD,
    "cases": CASE,
    "noise": np.dtype([("scale", "<f8"), ("tail", "<f8")]),
}


@dataclass(frozen=True)
class Memory:
    logs: dict[str, Records]  # only grow
    facts: dict[str, Records]  # must be stored together with the logs
    estimate: dict[str, Records]  # may lag behind them, or be empty


def capture(intake: Intake, local: LocalMap, mail: Mail, with_estimate: bool) -> Memory:
    logs = {"factors": intake.ledger.log.rows, "odometry": intake.odometry.history.rows}
    facts = {
        "mode": table(
            FACTS["mode"], cutting=[intake.naming.cutting], numbered=intake.naming.numbered
        ),
        "retired": np.array(list(intake.ledger.retired.items()), FACTS["retired"]),
        "lineages": np.array(sorted(mail.lineages.items()), FACTS["lineages"]),
    }
    if not with_estimate:
        return Memory(logs, facts, {})
    track = local.track
    estimate = {
        "poses": track.estimate(),
        "homes": np.array(
            [(frame, *home) for frame, home in track.homes.items()], ESTIMATE["homes"]
        ),
        "established": table(_NUMBER, value=sorted(track.labels.established)),
        "held": local.graph.held(),
        "cases": local.judge.cases[local.judge.doubtful],
        "noise": table(ESTIMATE["noise"], scale=[local.noise.scale], tail=local.noise.tail),
    }
    return Memory(logs, facts, estimate)


def restore(stored: Memory, intake: Intake, local: LocalMap, mail: Mail) -> None:
    logs, facts, estimate, track = stored.logs, stored.facts, stored.estimate, local.track
    intake.restore(
        logs["factors"], logs["odometry"], dict(facts["retired"].tolist()), facts["mode"][0]
    )
    mail.lineages.update(facts["lineages"].tolist())
    if len(estimate.get("poses", ())):
        track.load(estimate["poses"])
        track.homes = {
            int(frame): (int(index), pose.copy()) for frame, index, pose in estimate["homes"]
        }
        track.labels.established.update(estimate["established"]["value"].tolist())
        local.noise = Noise.within_limits(*estimate["noise"][0])
        local.rebuild(0, estimate["held"], estimate["cases"])
    elif (
        intake.naming.cutting
        and (first := intake.odometry.pose_at(intake.naming.stamps.get(0, -1))) is not None
    ):
        track.plant(0, first)
