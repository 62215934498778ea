"""Builds the views of a robot. Nothing here changes it."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from cord_ros.agent.estimator import Estimator
from cord_ros.agent.landmarks import LandmarkTable
from cord_ros.errors import CordError
from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import NO_STAMP, index_of, is_landmark, make_keys, robot_of
from cord_ros.factors.kinds import OBSERVED, Kind
from cord_ros.factors.landmarks import name_of
from cord_ros.geometry import se3
from cord_ros.inputs.corrections import Correction
from cord_ros.inputs.intake import CONFLICT, Intake
from cord_ros.inputs.records import names_in, to_factors
from cord_ros.interface.updates import SETUP
from cord_ros.interface.views import (
    Closures,
    LinkState,
    Present,
    Status,
    Trajectory,
    Verdict,
    unsure_sentence,
)
from cord_ros.settings import Settings
from cord_ros.store import gauge
from cord_ros.store.assembly import Resolver
from cord_ros.store.team_graph import by_robot
from cord_ros.support.arrays import Floats, Ints
from cord_ros.transport.radio import Radio

_NAMED = 6  # in one sentence
_APART = {
    False: "more motion: the ranges and sightings do not yet fix the place and heading of {}",
    True: "a turn or a climb: the ranges fit a mirror image or another place of {} just as well",
}


class Observer:
    def __init__(
        self,
        intake: Intake,
        radio: Radio,
        estimator: Estimator,
        landmark_table: LandmarkTable,
        settings: Settings,
        faults: Counter[str],
    ) -> None:
        self._intake, self._radio, self._estimator = intake, radio, estimator
        self._landmark_table, self._settings, self._faults = landmark_table, settings, faults
        self._cached: tuple[int, tuple[Factors, Ints]] | None = None

    def trajectory(self) -> Trajectory:
        (indices, poses), stamps = self._estimator.track.estimate(), self._intake.naming.stamps
        dated = np.array([stamps.get(index, NO_STAMP) for index in indices.tolist()], np.int64)
        return Trajectory(indices, dated, poses)

    def covariance(self, index: int) -> Floats:
        estimator, track = self._estimator, self._estimator.track
        if not isinstance(index, (int, np.integer)) or track.pose_of(index) is None:
            raise CordError(f"robot {self._intake.robot} has no pose of index {index!r}")
        return noise.swap_blocks(estimator.uncertainty.of(estimator.trajectory, int(index), track))

    def _anchor(self) -> tuple[int, Floats, Floats] | None:
        """The newest keyframe that the odometry covers, and its poses in the map and in that."""
        track = self._estimator.track
        for index, in_odometry in self._intake.naming.in_odometry(track.recent()):
            if (pose := track.pose_of(index)) is not None:
                return index, pose, in_odometry
        return None

    def correction(self) -> Floats | None:
        if anchor := self._anchor():
            return anchor[1] @ se3.inverse(anchor[2])
        # No odometry stream dates the keyframes, so the front-end's steps define its frame.
        return self._estimator.track.correction()

    def present(self) -> Present | None:
        estimator, track = self._estimator, self._estimator.track
        if estimator.review is None:  # a map that was recalled comes without its uncertainty
            return None
        if (anchor := self._anchor()) and (since := self._intake.odometry.since(anchor[2])):
            (index, pose, _), (stamp, motion, drift) = anchor, since
        elif (last := track.pose_of(index := track.last_index)) is not None:
            pose, stamp = last, self._intake.naming.stamps.get(index, NO_STAMP)
            motion, drift = np.eye(4), np.zeros((6, 6))
        else:
            return None
        covariance = estimator.uncertainty.of(estimator.trajectory, index, track)
        covariance = se3.carry_covariance(se3.inverse(motion), covariance) + drift
        return Present(stamp, pose @ motion, noise.swap_blocks(covariance))

    def _logged(self, wanted: Ints) -> tuple[Factors, Ints]:
        """The factors of these kinds that touch the robot's trajectory, whoever logged them."""
        store, robot = self._estimator.store, self._intake.robot
        rows, resolver = store.rows(), Resolver(store)
        near = (robot_of(rows["src"]) == robot) | (robot_of(rows["dst"]) == robot)
        factors, names = resolver.factors(
            resolver.valid(rows[near & np.isin(rows["kind"], wanted)])
        )
        own = factors.touching(self._estimator.trajectory)
        return factors[own], names[own]

    def _closures(self) -> tuple[Factors, Ints]:
        revision = self._estimator.store.revision
        if self._cached is None or self._cached[0] != revision:
            self._cached = revision, self._logged(np.array([Kind.CLOSURE]))
        return self._cached[1]

    def factors(self) -> Factors:
        """Those that it was told, as it was told them, and then those that teammates were."""
        told, (heard, names) = self._intake.ledger.named(), self._logged(np.array(list(Kind)))
        heard = heard[~np.isin(names, names_in(told))]
        told = told[~np.isin(names_in(told), self._estimator.store.corrections.gone())]
        heard = replace(heard, src=by_robot(heard.src), dst=by_robot(heard.dst))
        return Factors.concatenate([to_factors(told), heard])

    def closures(self) -> Closures:
        estimator, (held, names) = self._estimator, self._closures()
        keys = np.stack([held.src, held.dst], axis=1).ravel()
        ends, own = np.full((len(keys), 3), np.nan), robot_of(keys) == estimator.trajectory
        if (state := estimator.state) and (chain := state.graph.chains.get(estimator.trajectory)):
            rows, found = state.graph.locate(keys)
            found &= np.isin(state.frames(rows), np.unique(state.frames(chain.row)))
            ends[found] = state.poses(rows[found])[:, :3, 3]
        ends[own] = estimator.track.poses_of(index_of(keys[own]))[:, :3, 3]
        src, dst = by_robot(held.src), by_robot(held.dst)
        verdicts = estimator.verdicts.of(held, names)
        return Closures(src, dst, held.measurement, verdicts, ends.reshape(-1, 2, 3))

    def status(self, converged: bool, paused: bool) -> Status:
        estimator, radio = self._estimator, self._radio
        standing, dynamics = estimator.standing, estimator.dynamics
        frame = standing.frame
        if frame is None:
            frame = int(gauge.label(make_keys(estimator.trajectory, 0)))
        # Observations are too many to unpack, so only those in the graph are counted.
        observed = estimator.verdicts.touching(estimator.trajectory, OBSERVED)["verdict"]
        verdicts = np.append(estimator.verdicts.of(*self._closures()), observed)
        verdicts = np.bincount(verdicts, minlength=len(Verdict))
        errors = [
            f"two robots use the id {robot}: give each its own"
            for robot in radio.peer_table.duplicates(radio.now)
        ]
        if self._faults[CONFLICT]:
            errors.append(
                "odometry factors are being dropped, as closures already name the keyframes "
                "cut from odometry: send odometry one way only"
            )
        errors += self._misfits()
        errors += [
            f"most closures of robot {robot} are false: check its front-end"
            for robot in standing.suspects
        ]
        faults = self._faults + Counter({"position prior rejected": standing.false_fixes})
        stepping = estimator.waiting_for
        return Status(
            robot=radio.robot,
            converged=converged,
            step=dynamics.steps if dynamics else 0,
            poses=len(estimator.track),
            frame=frame,
            frame_robot=gauge.founder(frame),
            tentative=standing.tentative,
            cost=dynamics.cost if dynamics else 0.0,
            noise_scale=standing.scale,
            kept=int(verdicts[Verdict.KEPT]),
            rejected=int(verdicts[Verdict.REJECTED]),
            waiting=int(verdicts[Verdict.WAITING]) + self._intake.ledger.waiting_count,
            unnamed=self._intake.ledger.waiting_count,
            bytes_sent=radio.bytes_sent,
            links=radio.peer_table.statuses(radio.now, self._settings.rate),
            waiting_for=tuple(["resume"] if paused else stepping) + self._wants(),
            errors=tuple(errors),
            faults=dict(faults),
        )

    def _misfits(self) -> list[str]:
        """Teammates that are set up otherwise than this robot."""
        peer_table, own = self._radio.peer_table, self._estimator.setup
        errors = peer_table.foreigners(self._radio.now)
        errors += [
            f"robot {robot} is in mission {number} of another team: give it a new state directory"
            for robot, number in self._radio.tracker.strangers(self._radio.now)
        ]
        if len(self._estimator.store.prior_maps()) > 1:
            errors.append(
                "the team has several prior maps: give all robots one file, and a new mission"
            )
        for link in peer_table.in_reach():
            names = [name for name, a, b in zip(SETUP, own, link.presence.setup) if a != b]
            names += ["datum"] * (len({self._radio.datum, link.presence.datum} - {0}) == 2)
            if names:
                errors.append(f"robot {link.robot} has another {', '.join(names)}: set them alike")
        return errors

    def _wants(self) -> tuple[str, ...]:
        estimator, intake, wants = self._estimator, self._intake, []
        poses, standing = len(estimator.track), estimator.standing
        if not poses:
            wants.append("odometry")
        if count := intake.ledger.waiting_count:
            wants.append(f"odometry at the stamps of {count} factors")
        undated = intake.streams.undated.items()
        wants += [f"word from robot {r}, to date {len(n)} ranges or sightings" for r, n in undated]
        held, dangling = self._closures()[0], estimator.reviewer.dangling
        own = dangling[robot_of(dangling) == estimator.trajectory]
        if count := int((np.isin(held.src, own) | np.isin(held.dst, own)).sum()):
            wants.append(f"the poses of {count} factors")
        if standing.parts > 1:
            wants.append(f"odometry or closures that join its {standing.parts} separate parts")
        if poses and intake.odometry.spans() and not intake.naming.stamps:
            wants.append("the times of its keyframes, without which TF cannot follow the odometry")
        if intake.not_own and not len(held):
            wants.append(f"closures of its own: {intake.not_own} factors named only other robots")
        left_out = estimator.store.corrections.under(Correction.EXCLUDE)
        wants += [f"a user to include robot {robot} again" for robot in np.sort(left_out)]
        if standing.undecided:
            wants.append("closures that agree on a shared frame")
        wants += self._apart()
        if standing.unsure:
            wants.append(unsure_sentence(standing.unsure))
        if missing := self._radio.gossip.missing:
            wants.append(f"{missing} pages of its teammates' logs")
        troubles = {LinkState.SILENT: "is silent", LinkState.ONE_WAY: "does not hear this one"}
        links = self._radio.peer_table.links.items()
        wants += [f"robot {r}, which {troubles[k.state]}" for r, k in links if k.state in troubles]
        return tuple(wants)

    def _apart(self) -> list[str]:
        """Why observations have yet to join the robot to a teammate, or to place a landmark."""
        names, cases = self._landmark_table.names(), defaultdict[bool, dict[str, None]](dict)
        for keys, rival in self._estimator.standing.apart:
            robots = [f"robot {r}" for r in np.unique(robot_of(keys[~is_landmark(keys)]))]
            landmarks = [name_of(key, names) for key in np.unique(keys[is_landmark(keys)]).tolist()]
            cases[rival > 0].update(dict.fromkeys(robots or landmarks))
        return [
            _APART[mirrored].format(
                ", ".join([*named][:_NAMED]) + " and more" * (len(named) > _NAMED)
            )
            for mirrored, named in sorted(cases.items())
        ]
