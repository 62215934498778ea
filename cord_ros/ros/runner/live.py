"""One whole run of a team of live nodes, with its trace."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.node import Node

from cord_ros.errors import CordError
from cord_ros.factors.keys import NO_STAMP, index_of, robot_of
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.bags.bag import BagWriter
from cord_ros.formats.results.closure_table import index_of_closures
from cord_ros.formats.results.result import Result, TraceRow, gathered, rejected_rows
from cord_ros.formats.results.timeline import Timeline
from cord_ros.frontends.observed import landmarks_from
from cord_ros.inputs.corrections import Correction
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.interface.views import LinkState, Trajectory
from cord_ros.msg import Keyframe
from cord_ros.ros import conversions
from cord_ros.ros.endpoints import topics_of
from cord_ros.ros.runner.console import Console
from cord_ros.ros.runner.measured import with_measured
from cord_ros.ros.runner.player import Playback, Player
from cord_ros.ros.runner.processes import NodeProcess
from cord_ros.ros.runner.recorder import BagRecorder
from cord_ros.ros.runner.remote import Remote
from cord_ros.settings import Settings
from cord_ros.support.arrays import Floats

log = logging.getLogger(__name__)

_TURN = 0.03  # seconds between two rounds of playing and listening
_SAMPLE_PERIOD = 0.5
_CALM = 1.2  # seconds: long enough for two more statuses of every robot
_STARTUP = 60.0, 5.0  # seconds allowed for the nodes to appear, and more for each
_DISCOVERY = 4.0  # DDS announces every 3 s, and an old node may be found after the new ones
_COLLECTION = 30.0
MAX_RESTARTS = 3  # of one node


class LiveTeam:
    """Feeds nodes that run, or are starting, as roster.py describes them."""

    def __init__(
        self,
        node: Node,
        graph: PoseGraph,
        settings: Settings,
        mission: Playback,
        *,
        processes: Sequence[NodeProcess] = (),
        scans: bool = False,
        scanners: Mapping[int, Floats] | None = None,
        bag: BagWriter | None = None,
        timeline: Timeline | None = None,
        prior: PriorMap | None = None,
    ) -> None:
        self._node, self._graph, self._settings = node, graph, settings
        self._processes, self._scanners = processes, scanners or {}
        self._bag, self._timeline, self._prior = bag, timeline, prior
        self._recorder: BagRecorder | None = None
        reach = mission.coverage is not None
        observes = bool(len(graph.observations))
        self.remotes = {
            robot: Remote(node, robot, scans, reach, robot in self._scanners, observes)
            for robot in graph.robots
        }
        self.player = Player(node, mission, self.remotes)
        self._first_ticks: dict[int, int] = {}
        self._starts: dict[int, Any] = {}  # the messages, by robot
        self._trace: list[TraceRow] = []
        self._errors: set[str] = set()

    @property
    def statuses(self) -> list[Any]:
        return [remote.status for remote in self.remotes.values() if remote.status]

    def connect(self, start: Floats | None = None, shared_domain: bool = False) -> None:
        """Wait for the nodes, and give each its part of a start that is in one frame."""
        remotes = self.remotes.values()
        limit = _STARTUP[0] + _STARTUP[1] * len(remotes)
        if not self.wait(lambda: all(remote.connected for remote in remotes), limit):
            absent = ", ".join(remote.namespace for remote in remotes if not remote.connected)
            raise CordError(f"no node appeared in {absent} within {limit:.0f} s")
        if shared_domain:
            self.wait(lambda: False, _DISCOVERY)
        self._refuse_strangers()
        if start is not None:
            for remote in remotes:
                own = robot_of(self._graph.keys) == remote.robot
                indices = index_of(self._graph.keys[own])
                path = Trajectory(indices, np.full(len(indices), NO_STAMP), start[own])
                message = conversions.estimate_to_message(path)
                message.robot = remote.robot
                remote.send("start", message)
                self._starts[remote.robot] = message
            self.wait(lambda: not any(remote.backlog for remote in remotes), limit)
        self._first_ticks = {remote.robot: remote.ticks for remote in remotes}
        if self._bag:
            self._recorder = BagRecorder(
                self._node, self._bag, self._graph, self._scanners, lambda: self.player.now
            )
            for remote in remotes:
                remote.tap = self._recorder.write

    def _refuse_strangers(self) -> None:
        """A node that is not ours would take this run's measurements into its own stored map."""
        for topic in topics_of(self._node, Keyframe):  # a base station has none, and takes no input
            namespace = topic.rpartition("/")[0]
            # DDS goes on listing a killed node for a while.
            ours = sum(1 + r.restarts for r in self.remotes.values() if r.namespace == namespace)
            if self._node.count_publishers(topic) > ours:
                raise CordError(
                    f"a cord node already runs in {namespace or '/'} on this ROS domain, and its "
                    "map would be mixed with this run's: stop it, or use another domain"
                )

    def run(self, timeout: float, progress: Callable[[TraceRow], None] | None = None) -> Result:
        """Until every node has taken in all its input and has converged, or `timeout` seconds."""
        now = calm_since = sample_due = time.monotonic()
        deadline, converged = now + timeout, False
        calm_from: list[Any] = []
        while now < deadline and not (converged and self._settings.quiet):
            self.player.play()
            self._turn()
            now = time.monotonic()
            if not self._calm():
                calm_since, calm_from = now, self.statuses
            fresh = all(new.ticks > old.ticks for new, old in zip(self.statuses, calm_from))
            converged = fresh and now - calm_since >= _CALM
            self._look()
            if now >= sample_due:
                self._refuse_strangers()
                sample = self._sample(self._result())
                sample_due = now + max(_SAMPLE_PERIOD, 20 * (time.monotonic() - now))
                if progress:
                    progress(sample)
        restarts = self._restarts
        result = self._collect(converged)
        converged &= self._restarts == restarts  # or a part is from a node that has only just begun
        self._sample(result)
        return replace(result, converged=converged, trace=self._trace, timeline=self._timeline)

    @property
    def _restarts(self) -> int:
        return sum(remote.restarts for remote in self.remotes.values())

    def _ticks(self) -> int:
        return max(self.remotes[robot].ticks - first for robot, first in self._first_ticks.items())

    def _look(self) -> None:
        if self._timeline and self._timeline.due(position := self.player.position):
            frames = {n: r.frame for n, r in self.remotes.items() if r.frame is not None}
            self._timeline.look(position, self._poses(self._graph), frames)

    def _calm(self) -> bool:
        fed = self.player.finished and not any(r.backlog for r in self.remotes.values())
        fed = fed and not sum(not remote.finish() for remote in self.remotes.values())
        # A robot speaks only for those that it hears.
        links = (link for s in self.statuses for link in s.links if link.robot in self.remotes)
        heard = all(link.state in (LinkState.LIVE, LinkState.SLOW) for link in links)
        return fed and heard and all(status.converged for status in self.statuses)

    def _collect(self, converged: bool) -> Result:
        """A team that still moves is paused meanwhile, so that its parts fit each other."""
        remotes, moving = self.remotes.values(), not (converged and self._settings.quiet)
        if moving:
            self._ask("pause")
            self.wait(lambda: all(status.paused for status in self.statuses), _COLLECTION)
        if not self.wait(lambda: all(remote.up_to_date for remote in remotes), _COLLECTION):
            log.warning("not every node sent its final estimate")
        result = self._with_verdicts(self._result())
        if self._recorder:
            self._recorder.poll(last=True)
        if moving:
            self._ask("resume")
        return result

    def _with_verdicts(self, result: Result) -> Result:
        """Those on observations, and the corrections that users made while the team ran."""
        try:
            listed = Console(self._node, next(iter(self.remotes.values())).namespace).closures()
        except CordError as error:
            log.warning("closures.csv lacks any corrections: %s", error)
            return result
        index = index_of_closures(result.graph)
        corrections: dict[int, Correction] = {}
        for name, word in zip(listed.names, listed.corrections):
            if word:
                with suppress(CordError):  # one that the node had from elsewhere
                    corrections |= dict.fromkeys(index.rows(name), Correction.named(word))
        if len(result.graph.observations):
            heard = (r.landmarks.latest() for r in self.remotes.values() if r.landmarks)
            result = result.as_observed_by(listed, [landmarks_from(m) for m in heard if m])
        return replace(result, corrections=corrections)

    def _ask(self, service: str) -> None:
        answers = [remote.request(service) for remote in self.remotes.values()]
        self.wait(lambda: all(answer.done() for answer in answers), _COLLECTION)

    def wait(self, condition: Callable[[], bool], limit: float) -> bool:
        deadline = time.monotonic() + limit
        while not (met := condition()) and time.monotonic() < deadline:
            self._turn()
        return met

    def _turn(self) -> None:
        time.sleep(_TURN)
        self._node.executor.spin_once(timeout_sec=0)
        for process in self._processes:
            if process.process.poll() is not None:
                self._revive(process)
        for remote in self.remotes.values():
            remote.poll()
        self.player.tell_reach()
        for remote in map(self.remotes.__getitem__, self.player.repay()):
            if remote.robot in self._starts and remote.status and not remote.status.poses:
                remote.send("start", self._starts[remote.robot], repeat=True)
        for error in {f"robot {s.robot}: {e}" for s in self.statuses for e in s.errors}:
            if error not in self._errors:
                self._errors.add(error)
                log.warning("%s", error)
        if self._recorder:
            self._recorder.poll()

    def _revive(self, process: NodeProcess) -> None:
        remote = self.remotes[process.member.parameters["robot"]]
        if remote.restarts >= MAX_RESTARTS:
            process.check(f", after {MAX_RESTARTS} restarts")
        code = process.process.returncode
        log.warning("the node in %s ended with code %d: restarting it", remote.namespace, code)
        remote.start_over()
        self.player.owe(remote.robot)
        process.restart()

    @property
    def _estimates(self) -> list[Any]:
        return [remote.estimate for remote in self.remotes.values() if remote.estimate]

    def _poses(self, graph: PoseGraph) -> Floats:
        paths = {e.robot: conversions.trajectory_from_message(e) for e in self._estimates}
        return gathered(graph.keys, paths, self._prior)

    def _result(self) -> Result:
        graph, statuses, estimates = self._graph, self.statuses, self._estimates
        if self._scanners:
            graph = with_measured(graph, {n: r.measured for n, r in self.remotes.items()})
        poses, remotes = self._poses(graph), self.remotes.values()
        rejected = rejected_rows(graph.factors, map(conversions.rejected_from_message, estimates))
        ticks = self._ticks()
        faults = sum((Counter(dict(zip(s.faults, s.fault_counts))) for s in statuses), Counter())
        sent = sum(remote.bytes_sent for remote in remotes)
        details = {"faults": dict(faults), "restarts": self._restarts}
        result = Result(graph, poses, rejected, self._settings, ticks, False, sent, details=details)
        return result.as_reported_by(statuses)

    def _sample(self, result: Result) -> TraceRow:
        kinetic = sum(status.kinetic_energy for status in self.statuses)
        cost = result.cost_so_far
        if len(self._graph.observations):  # only the robots have their weights
            cost = sum(status.cost for status in self.statuses)
        potential = cost / 2 if self._settings.metric == "chordal" else cost
        sample = TraceRow(result.ticks, cost, kinetic, potential, result.bytes_sent)
        self._trace = [s for s in self._trace if s.tick < sample.tick] + [sample]
        return sample
