"""All that a node remembers: the agent, its adapters, its scans and its stored state."""

from __future__ import annotations

from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.graphs.symbols import symbols_of
from cord_ros.formats.results.landmark_table import landmark_table, read_landmarks
from cord_ros.formats.results.map_server import write_map
from cord_ros.formats.results.result import Result
from cord_ros.formats.results.write import whole_folder, write_file, write_g2o, write_ply, write_tum
from cord_ros.formats.stored.checkpoint import StateStore
from cord_ros.formats.stored.saved_map import SAVED_MAP, read_saved_map, write_saved_map
from cord_ros.formats.stored.team_key import read_key
from cord_ros.frontends.intake import FrontendInput
from cord_ros.frontends.laser_scan import laser_options
from cord_ros.frontends.scans import ScanMap
from cord_ros.frontends.settings import parse_numbers
from cord_ros.interface.views import Status
from cord_ros.laser.frontend import LaserFrontend
from cord_ros.laser.mapping.grid import Placed, draw
from cord_ros.robot import Robot
from cord_ros.ros.settings import Configuration
from cord_ros.support.work import finish


class Backend:
    def __init__(self, config: Configuration) -> None:
        self.config, self.robot = config, config.node.robot
        self.store_error = ""
        self.laser: LaserFrontend | None = None
        self.measured: list[Factors] = []  # by that, and yet to be published
        folder, earlier = config.node.state_directory, config.frontend.prior_map
        self.prior = read_saved_map(earlier) if earlier else None
        known = config.frontend.landmark_file
        self._known = read_landmarks(Path(known).expanduser()) if known else None
        self._folder = Path(folder).expanduser() if folder else None
        self._store = StateStore(self._folder, self.robot) if self._folder else None
        self.agent = Robot(self.robot, config.agent, key=read_key(config.node.team_key_file))
        self._begin()
        self.restored = bool(self._store and self._store.restore(self.agent))
        if self.restored and self.intake.adapter:
            self.intake.adapter.resume(self.agent.factors())
        if self.prior:
            self.agent.load(self.prior)
        self._take_role()

    def _begin(self) -> None:
        frontend, self._starts = self.config.frontend, self.agent.starts
        self.intake = FrontendInput(self.robot, frontend, self.note, self.config.node.map_frame)
        self.scans = ScanMap(frontend, self.note, self.intake.mounts)

    def keep_up(self) -> None:
        """Start again if the agent has, as it does when it hears of a new mission."""
        if self._starts != self.agent.starts:
            frames = self.intake.mounts.frames
            self._begin()
            self.intake.mounts.frames = frames  # /tf_static is sent only once
            self._take_role()
            self.flush()

    def _take_role(self) -> None:
        frontend = self.config.frontend
        if datum := frontend.datum:
            self.agent.note_datum(tuple(map(float, parse_numbers("datum", datum, 3))))
        if self._known:
            self.agent.observe(self._known)
        if self.intake.adapter:
            self.agent.await_keyframes()
        if frontend.localise_only and frontend.frontend != "laser":
            raise CordError("localise_only needs the laser front-end: set frontend to laser")
        if frontend.frontend == "laser":
            self.laser = LaserFrontend(
                self.agent, None, self.measured.append, laser_options(frontend), self.prior
            )
        if not (self.laser and self.laser.layout.has_prior):  # else the start is only a hint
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
        return self.agent.revision

    def status(self) -> Status:
        return self.agent.status()

    def placed(self) -> list[Placed]:
        """The submaps that the grid is drawn from."""
        return self.laser.placed() if self.laser else []

    @property
    def was_reset(self) -> bool:
        return self.agent.starts > 0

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
        self._require_stored()
        self.agent.reset()
        return self._started_again("the graph is empty")

    def new_mission(self) -> str:
        self._require_stored()
        others = [str(robot) for robot in self.agent.new_mission() if robot != self.robot]
        called = f", and calls robots {', '.join(others)} to it" if others else ""
        return self._started_again(f"mission {self.agent.mission} has begun{called}")

    def _require_stored(self) -> None:
        if self._store:
            self._store.flush(self.agent)

    def _started_again(self, outcome: str) -> str:
        self.keep_up()
        if self.store_error:
            raise CordError(f"{outcome}, but that is not stored yet: {self.store_error}")
        archive = self._store and self._store.archived
        return f"{outcome}; the earlier state is in {archive}" if archive else outcome

    def save(self) -> str:
        if self._folder is None:
            raise CordError("there is nowhere to save: set the parameter state_directory")
        folder = self._folder / "saved" / datetime.now(timezone.utc).strftime("%Y%m%dT%H%M%S.%fZ")
        with whole_folder(folder) as draft:
            self._write_graph(draft)
            if self.config.agent.preset != "paper" and (saved := self.agent.overview.saved()):
                write_saved_map(draft / SAVED_MAP, saved)
            if (landmarks := self.agent.overview.landmarks()).names:
                write_file(draft / "landmarks.csv", landmark_table(landmarks))
            if placed := self.placed():
                write_map(draft / "map.yaml", draft / "map.pgm", finish(draw(placed)))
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
