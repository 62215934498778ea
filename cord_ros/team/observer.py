"""Builds the views of an agent. Nothing here changes it."""

from __future__ import annotations

from collections import Counter

import numpy as np

from cord_ros.arrays import Floats, Ints, locate
from cord_ros.geometry import se3
from cord_ros.graph.factors import Kind
from cord_ros.graph.keys import NO_STAMP, make_keys
from cord_ros.team.inputs.intake import CONFLICT, Intake
from cord_ros.team.inputs.labels import founder
from cord_ros.team.mail import Mail
from cord_ros.team.mapping.local_map import LocalMap
from cord_ros.team.radio.radio import Radio
from cord_ros.team.stepping.paced import Paced
from cord_ros.team.stepping.published import Published
from cord_ros.team.views import Closures, Fate, LinkState, Status, Trajectory


class Observer:
    def __init__(
        self, intake: Intake, local: LocalMap, radio: Radio, mail: Mail, faults: Counter[str]
    ) -> None:
        self._intake, self._map, self._radio, self._mail, self._faults = (
            intake,
            local,
            radio,
            mail,
            faults,
        )

    def trajectory(self, back: int) -> Trajectory:
        rows, stamps = self._map.track.estimate(back), self._intake.naming.stamps
        dated = np.array(
            [stamps.get(index, NO_STAMP) for index in rows["index"].tolist()], np.int64
        )
        return Trajectory(rows["index"].copy(), dated, rows["pose"].copy())

    def correction(self) -> Floats | None:
        track = self._map.track
        for index, in_odometry in self._intake.naming.in_odometry(track.recent()):
            if (pose := track.pose_of(index)) is not None:
                return pose @ se3.inverse(in_odometry)
        if self._map.invalid or not self._map.graph.own:
            return None
        # No odometry stream dates the keyframes, so the front-end's steps define its frame.
        graph = self._map.graph
        row = int(np.argmax(np.where(track.pieces != track.indices, track.indices, -1)))
        pose = track.pose_of(int(track.indices[row]))
        return None if pose is None else pose @ se3.inverse(graph.reckoned[row])

    def _fates(self, ids: Ints) -> Ints:
        fates, graph = np.full(len(ids), Fate.WAITING), self._map.graph
        if not self._map.invalid:
            order = np.argsort(graph.ids)
            rows, found = locate(graph.ids[order], ids)
            active, judge = graph.active(), self._map.judge
            known = np.select(
                [active & judge.rejected, active & judge.kept],
                [Fate.REJECTED, Fate.KEPT],
                Fate.WAITING,
            )
            fates[found] = known[order[rows[found]]]
        return fates

    def closures(self) -> Closures:
        held = self._intake.ledger.named()
        held = held[held["kind"] == Kind.CLOSURE]
        graph, own = self._map.graph, self._map.track.estimate()
        visible = np.isin(graph.ghost_frames, own["frame"])
        keys = np.concatenate(
            [make_keys(self._intake.robot, own["index"]), graph.ghost_keys[visible]]
        )
        positions = np.concatenate([own["pose"][:, :3, 3], graph.ghosts[visible, :3, 3]])
        order = np.argsort(keys)
        rows, found = locate(keys[order], np.stack([held["src"], held["dst"]], axis=1).ravel())
        ends = np.full((len(rows), 3), np.nan)
        ends[found] = positions[order[rows[found]]]
        measurement = se3.from_xyz_quaternion(held["pose"])
        return Closures(
            held["src"].copy(),
            held["dst"].copy(),
            measurement,
            self._fates(held["id"]),
            ends.reshape(-1, 2, 3),
        )

    def status(self, engine: Paced | Published, converged: bool, paused: bool) -> Status:
        local, track = self._map, self._map.track
        frames, sizes = np.unique(track.frames, return_counts=True)
        frame = int(frames[np.argmax(sizes)]) if len(frames) else track.labels.new(0)
        fates = np.bincount(
            self._fates(local.graph.ids[local.graph.factors.kind == Kind.CLOSURE]), minlength=3
        )
        errors = [
            f"two robots use the id {robot}: give each its own"
            for robot in self._radio.duplicates()
        ]
        if self._faults[CONFLICT]:
            errors.append(
                "odometry factors are being dropped, as closures already name the keyframes "
                "cut from odometry: send odometry one way only"
            )
        return Status(
            robot=track.robot,
            converged=converged,
            step=engine.step,
            poses=len(track),
            frame=frame,
            frame_robot=founder(frame),
            tentative=engine.tentative(),
            cost=engine.cost(),
            noise_scale=local.noise.scale,
            kept=int(fates[Fate.KEPT]),
            rejected=int(fates[Fate.REJECTED]),
            waiting=int(fates[Fate.WAITING]) + local.unplaced + self._intake.ledger.waiting_count,
            bytes_sent=self._radio.bytes_sent,
            links=self._radio.statuses(),
            waiting_for=tuple(["resume"] if paused else engine.waiting_for) + self._wants(),
            errors=tuple(errors),
            faults={rule: count for rule, count in self._faults.items() if count},
        )

    def _wants(self) -> tuple[str, ...]:
        local, links, wants = self._map, self._radio.links, []
        if not len(local.track):
            wants.append("odometry")
        if count := self._intake.ledger.waiting_count:
            wants.append(f"odometry at the stamps of {count} factors")
        if local.unplaced:
            wants.append(f"the poses of {local.unplaced} factors")
        if (parts := len(np.unique(local.track.frames))) > 1:
            wants.append(f"odometry or closures that join its {parts} separate parts")
        intake = self._intake
        if len(local.track) and intake.odometry.spans() and not intake.naming.stamps:
            wants.append("the times of its keyframes, without which TF cannot follow the odometry")
        if intake.not_own and not (local.graph.factors.kind == Kind.CLOSURE).any():
            wants.append(f"closures of its own: {intake.not_own} factors named only other robots")
        if local.aligner.undecided:
            wants.append("closures that agree on a shared frame")
        wants += [
            f"robot {r}, which is silent" for r, k in links.items() if k.state == LinkState.SILENT
        ]
        wants += [
            f"robot {r}, which does not hear this one"
            for r, k in links.items()
            if k.state == LinkState.ONE_WAY
        ]
        wants += [f"robot {robot} to acknowledge closures" for robot in self._mail.undelivered()]
        return tuple(wants)
