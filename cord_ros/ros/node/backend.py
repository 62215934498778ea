"""All that a node remembers: the agent, its adapters, its scans and its stored state."""

from __future__ import annotations

from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.checkpoint import StateStore
from cord_ros.formats.map_server import write_map
from cord_ros.formats.result import Result
from cord_ros.formats.saved_map import SAVED_MAP, read_saved_map, write_saved_map
from cord_ros.formats.symbols import symbols_of
from cord_ros.formats.write import write_g2o, write_ply, write_tum
from cord_ros.frontends.intake import Intake
from cord_ros.frontends.scans import ScanMap
from cord_ros.frontends.settings import parse_numbers
from cord_ros.laser.frontend import LaserFrontend
from cord_ros.laser.grid import Placed, draw
from cord_ros.robot import Robot
from cord_ros.ros.settings import Configuration
from cord_ros.views import Status
from cord_ros.work import finish


class Backend:
    def __init__(self, config: Configuration) -> None:
        self.config, self.robot = config, config.node.robot
        self.store_error = ""
        self.laser: LaserFrontend | None = None
        self.measured: list[Factors] = []  # by that, and yet to be published
        self._earlier_revisions = 0
        folder, earlier = config.node.state_directory, config.frontend.prior_map
        self.prior = read_saved_map(earlier) if earlier else None
        self._folder = Path(folder).expanduser() if folder else None
        self._store = StateStore(self._folder, self.robot) if self._folder else None
        self._begin()
        self.restored = bool(self._store and self._store.restore(self.agent))
        if self.restored and self.intake.adapter:
            self.intake.adapter.resume(self.agent.factors())
        self._prepare()

    def _begin(self) -> None:
        self.agent = Robot(self.robot, self.config.agent)
        frontend = self.config.frontend
        self.intake = Intake(self.robot, frontend, self.note, self.config.node.map_frame)
        self.scans = ScanMap(frontend, self.note, self.intake.mounts)

    def _prepare(self) -> None:
        if self.prior:
            self.agent.load(self.prior)
        self._take_role()

    def _take_role(self) -> None:
        if datum := self.config.frontend.datum:
            self.agent.note_datum(tuple(map(float, parse_numbers("datum", datum, 3))))
        if self.intake.adapter:
            self.agent.await_keyframes()
        if self.config.frontend.frontend == "laser":
            self.laser = LaserFrontend(self.agent, on_factors=self.measured.append)
        self.agent.add_factors(self.intake.initial())

    def finish(self) -> None:
        """No more input is to come."""
        if self.laser:
            self.laser.finish()
        self.agent.finish()

    def note(self, rule: str, count: int = 1) -> None:
        self.agent.note_fault(rule, count)

    @property
    def revision(self) -> int:
        """The agent's, but never repeated after a reset."""
        return self._earlier_revisions + self._agent_revision

    @property
    def _agent_revision(self) -> int:
        return self.agent.revision

    def status(self) -> Status:
        return self.agent.status()

    def placed(self) -> list[Placed]:
        """The submaps that the grid is drawn from."""
        return self.laser.placed() if self.laser else []

    @property
    def was_reset(self) -> bool:
        return self._earlier_revisions > 0

    def flush(self) -> None:
        """A failure is kept for the status, and the next flush tries again."""
        try:
            if self._store:
                self._store.flush(self.agent)
            self.store_error = ""
        except CordError as error:
            self.store_error = str(error)

    def close(self) -> None:
        self.finish()
        self.flush()
        if self._store:
            self._store.close()
        if self.store_error:
            raise CordError(self.store_error)

    def reset(self) -> str:
        outcome = "the graph is empty"
        if self._store:
            self._store.flush(self.agent)
            outcome += f"; the earlier state is in {self._store.archive()}"
        self._earlier_revisions, earlier = self.revision + 1, self.agent
        frames = self.intake.mounts.frames
        self._begin()
        self.agent.succeed(earlier)
        self.intake.mounts.frames = frames  # /tf_static is sent only once
        self._prepare()
        return outcome

    def save(self) -> str:
        if self._folder is None:
            raise CordError("there is nowhere to save: set the parameter state_directory")
        folder = self._folder / "saved" / datetime.now(timezone.utc).strftime("%Y%m%dT%H%M%S.%fZ")
        self._write_graph(folder)
        if self.config.agent.preset != "paper" and (saved := self.agent.overview.saved()):
            write_saved_map(folder / SAVED_MAP, saved)
        if placed := self.placed():
            write_map(folder / "map.yaml", folder / "map.pgm", finish(draw(placed)))
        return str(folder)

    def _write_graph(self, folder: Path) -> None:
        trajectory, factors = self.agent.trajectory(), self.agent.factors()
        if not len(trajectory.indices):
            raise CordError("there is no keyframe to save yet")
        keys, settings = make_keys(self.robot, trajectory.indices), self.config.agent
        own = factors[np.isin(factors.src, keys) & np.isin(factors.dst, keys) & ~factors.is_prior]
        graph = PoseGraph(keys, symbols_of(keys), own, stamps=trajectory.stamps)
        result = Result(graph, trajectory.poses, np.zeros(len(own), bool), settings, 0, False, 0)
        name = f"robot{self.robot}"
        write_tum(folder / f"{name}.tum", result.stamps, trajectory.poses)
        write_g2o(folder / f"{name}.g2o", graph, trajectory.poses, settings)
        if len(self.scans):
            write_ply(folder / f"{name}.ply", self.scans.points(trajectory))
