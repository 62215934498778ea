"""What a robot needs in order to resume, as plain tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cord_ros.agent.estimator import Estimator
from cord_ros.agent.standing import Standing
from cord_ros.agent.track import POSE
from cord_ros.agent.verdicts import VERDICT
from cord_ros.factors.keys import index_of
from cord_ros.factors.kinds import LISTED, OBSERVED
from cord_ros.inputs.author import Author
from cord_ros.inputs.entries import Note
from cord_ros.inputs.intake import Intake
from cord_ros.inputs.naming import own_odometry
from cord_ros.inputs.odometry import SAMPLE
from cord_ros.inputs.records import FACTOR, names_in, names_of
from cord_ros.support.arrays import Records, table
from cord_ros.transport.logs import Logs
from cord_ros.transport.missions import Mission

NUMBER = np.dtype([("value", "<i8")])

# Stored checkpoints use these layouts: a change here needs a migration in formats/.
LOGS = {"factors": FACTOR, "odometry": SAMPLE, "pages": np.dtype("u1")}
FACTS = {
    "mode": np.dtype([("cutting", "?"), ("numbered", "?")]),
    "unused": NUMBER,  # ids of factors
    "lineages": np.dtype([("robot", "<i8"), ("trajectory_id", "<i8")]),  # or teammates' logs
    "serials": NUMBER,
    "renamed": NUMBER,  # the robot's trajectory id, or 0 if that is its birthmark
    "mission": NUMBER,
    "gone": np.dtype([("robot", "<u2"), ("serial", "<u4")]),
}
ESTIMATE = {
    "track": POSE,
    "verdicts": VERDICT,
    "standing": np.dtype([("frame", "<i8"), ("scale", "<f8")]),
}


@dataclass(frozen=True)
class Memory:
    logs: dict[str, Records]  # only grow
    facts: dict[str, Records]  # must be stored together with the logs
    estimate: dict[str, Records]  # may lag behind them, or be empty
    estimate_is_all: bool = False  # it knows more than the logs do: they lack the teammates'


def capture(
    intake: Intake, author: Author, logs: Logs, mission: Mission, estimator: Estimator | None
) -> Memory:
    grown = {
        "factors": intake.ledger.log.rows,
        "odometry": intake.odometry.history.rows,
        "pages": logs.journal.rows,
    }
    naming = intake.naming
    facts = {
        "mode": table(FACTS["mode"], cutting=[naming.cutting], numbered=naming.numbered),
        "unused": table(NUMBER, value=sorted(intake.ledger.retired)),
        "lineages": np.array(sorted(author.teammates.items()), FACTS["lineages"]),
        "serials": table(NUMBER, value=author.serials),
        "renamed": table(NUMBER, value=[author.trajectory_id]),
        "mission": table(NUMBER, value=[mission.number]),
        "gone": np.array(list(mission.gone), FACTS["gone"]),
    }
    return Memory(grown, facts, estimate_of(estimator) if estimator else {})


def estimate_of(estimator: Estimator) -> dict[str, Records]:
    standing, (indices, poses) = estimator.standing, estimator.track.estimate()
    verdicts = estimator.verdicts.touching(estimator.trajectory, LISTED & ~OBSERVED)
    known = [] if standing.frame is None else [(standing.frame, standing.scale)]
    return {
        "track": table(POSE, index=indices, pose=poses),
        "verdicts": np.sort(verdicts, order="name"),
        "standing": np.array(known, ESTIMATE["standing"]),
    }


def restore(
    stored: Memory,
    intake: Intake,
    author: Author,
    logs: Logs,
    mission: Mission,
    estimator: Estimator,
) -> None:
    facts, store = stored.facts, estimator.store
    unused, serials = set(facts["unused"]["value"].tolist()), facts["serials"]["value"].tolist()
    intake.restore(stored.logs["factors"], stored.logs["odometry"], unused, facts["mode"][0])
    logs.replay(stored.logs["pages"].tobytes())
    mission.number = int(facts["mission"]["value"].sum())
    mission.end(facts["gone"].tolist())
    author.teammates.update(facts["lineages"].tolist())

    named, track = intake.ledger.named(), stored.estimate["track"]
    steps = named[own_odometry(named["kind"], named["src"], named["dst"], intake.robot)]
    inherited = int(index_of(np.maximum(steps["src"], steps["dst"])).max(initial=-1)) + 1
    author.resume(serials, int(facts["renamed"]["value"].sum()), inherited)
    estimator.begin(author.trajectory_id)
    own = [s.number for s in store.sources.valid(intake.robot) if s.id[1] in serials]
    rows = store.rows()[np.isin(store.rows()["log"], own)]
    logged = np.isin(names_in(named), names_of(rows["src"], rows["dst"], rows["tag"]))
    unlogged = named[~logged] if own else np.concatenate([named, intake.ledger.waiting()])
    author.catch_up(unlogged, bool(own or len(track)), store.bindings())
    if len(track) and not own:
        author.declare(Note.ORIGIN, track["index"][:1], track["pose"][:1])
    show(stored.estimate, intake, estimator)


def show(estimate: dict[str, Records], intake: Intake, estimator: Estimator) -> None:
    """An earlier map, until the first review."""
    track = estimate["track"]
    estimator.follow(None if len(track) else intake.origin(), intake.ledger.named())
    estimator.track.show(track["index"].copy(), track["pose"].copy())
    for frame, scale in estimate["standing"].tolist():
        estimator.standing = Standing(frame, scale=scale)
        estimator.verdicts.recalled = estimate["verdicts"]
