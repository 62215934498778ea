"""A base station's backend: it measures nothing, and shows and saves the whole team."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.keys import MAX_ROBOTS, index_of, make_keys, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.graphs.symbols import symbols_of
from cord_ros.formats.results.write import write_g2o, write_tum
from cord_ros.interface.views import Status, Verdict
from cord_ros.laser.mapping.atlas import Atlas
from cord_ros.laser.mapping.grid import Placed
from cord_ros.laser.mapping.layout import arranged
from cord_ros.ros.node.backend import Backend
from cord_ros.ros.summary import NO_FRAME, age_text


class BaseStation(Backend):
    def _take_role(self) -> None:
        self.agent.listen()
        self._atlas, self._partings = Atlas(self.agent), self.agent.partings

    @property
    def revision(self) -> int:
        return self.agent.partings << 32 | self.agent.overview.revision

    def keep_up(self) -> None:
        super().keep_up()
        if self._partings != self.agent.partings:  # an atlas keeps all that it has ever held
            self._atlas, self._partings = Atlas(self.agent), self.agent.partings

    def placed(self) -> list[Placed]:
        self._atlas.refresh()
        return arranged(self._atlas.placed())

    def news(self) -> dict[int, str]:
        """The age of each robot's, in words. A prior map's robots have none."""
        ages, mapped = self.agent.overview.ages(), self.agent.overview.newest()
        robots = (robot for robot in sorted({*ages, *mapped}) if robot < MAX_ROBOTS)
        return {robot: age_text(ages.get(robot)) for robot in robots}

    def status(self) -> Status:
        """The counts are the whole team's. Robots come and go, so silence is no trouble."""
        team, news = self.agent.overview.team(), self.news()
        verdicts = np.bincount(
            team.verdict[team.factors.kind == Kind.CLOSURE], minlength=len(Verdict)
        )
        wants = [f"news of robot {robot} ({age})" for robot, age in news.items()]
        if len(team.frames) > 1:
            wants.append(f"closures that join the team's {len(team.frames)} frames")
        if missing := self.agent.missing_pages:
            wants.append(f"{missing} pages of the robots' logs")
        return replace(
            self.agent.status(),
            converged=self.agent.overview.current and not missing,
            poses=len(team.keys),
            frame=next(iter(team.frames), 0),
            frame_robot=NO_FRAME,
            kept=int(verdicts[Verdict.KEPT]),
            rejected=int(verdicts[Verdict.REJECTED]) + self.agent.corrector.rejected(),
            waiting=int(verdicts[Verdict.WAITING]),
            waiting_for=tuple(wants or ["a robot to come in reach"]),
        )

    def _write_graph(self, folder: Path) -> None:
        team = self.agent.overview.team()
        if not len(team.keys):
            raise CordError("there is no keyframe to save yet")
        # A robot that began anew used its indices twice: its other trajectories follow the newest.
        indices, newest = index_of(team.keys), self.agent.overview.newest()
        for robot, row in newest.items():
            trajectory, own = robot_of(team.keys), team.robot == robot
            done = trajectory == trajectory[row]
            for other in np.unique(trajectory[own & ~done]):
                indices[trajectory == other] += indices[done].max() + 1
                done |= trajectory == other
            # Logs hold no times.
            write_tum(folder / f"robot{robot}.tum", indices[own] * 10**9, team.poses[own])
        kept = team.factors[(team.verdict == Verdict.KEPT) & ~team.factors.is_prior]
        graph = PoseGraph(team.keys, symbols_of(make_keys(team.robot, indices)), kept)
        write_g2o(folder / "team.g2o", graph, team.poses, self.config.agent)
