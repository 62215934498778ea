"""A robot's map: decided from the entries that it holds, and refined by the dynamics."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cord_ros.agent.agreement import agree, with_kept
from cord_ros.agent.schedule import Schedule
from cord_ros.agent.standing import Standing
from cord_ros.agent.track import Track
from cord_ros.agent.uncertainty import Uncertainty
from cord_ros.arrays import Floats, Ints, Records, mixed
from cord_ros.dynamics.local_graph import LocalGraph
from cord_ros.dynamics.neighbours import Neighbours
from cord_ros.dynamics.paced import Paced, Partners
from cord_ros.dynamics.published import Published
from cord_ros.factors.batch import Kind
from cord_ros.factors.keys import index_of, robot_of
from cord_ros.inputs.naming import own_odometry
from cord_ros.outliers.breaks import decide_doubting, guessed
from cord_ros.outliers.review import Decision, as_given
from cord_ros.postings import Peer, setup_of
from cord_ros.settings import Settings
from cord_ros.store.assembly import Resolver, assemble
from cord_ros.store.holdings import Holdings
from cord_ros.store.team_graph import LINEAGE_BITS, robot_in, trajectory_of
from cord_ros.tuning import TUNING
from cord_ros.views import LinkState
from cord_ros.work import Job, Work


class Estimator:
    def __init__(self, robot: int, lineage: int, settings: Settings, faults: Counter[str]) -> None:
        self.holdings, self.track = Holdings(robot), Track()
        self.neighbours, self.schedule = Neighbours(faults), Schedule(settings.rate)
        self.standing = Standing()
        self.uncertainty = Uncertainty(self.holdings, settings)
        self.dynamics: Paced | Published | None = None
        self.digest = self.session = 0
        self.dangling: Ints = np.empty(0, np.int64)  # keys that factors name, of no pose yet
        self.polishing = True  # it trades steps with its teammates, to the last digits
        self.setup = setup_of(settings)  # robots with another cannot step with this one
        self.given = False  # the robot was handed its start
        self.trajectory: int = trajectory_of(robot, lineage)
        self._robot, self._settings, self._faults = robot, settings, faults
        self._paper = settings.preset == "paper"
        self._rows = self._pages = 0  # the entries and the pages that it had
        self.decision: Decision | None = None
        self._graph_digest = 0
        self._deciding: Job[None] | None = None
        self._stepping: Job[None] | None = None
        self._partners: Partners = []
        self._adopted_at = 0
        self._team: list[int] = []  # the trajectories to step with

    def begin(self, lineage: int) -> None:
        """The robot's indices now name other poses."""
        self.trajectory, self.standing = trajectory_of(self._robot, lineage), Standing()
        self.dynamics = self._deciding = self._stepping = self.decision = None
        self.track.clear()
        self.uncertainty.adopt(None, 0)

    def follow(self, origin: tuple[int, Floats] | None, factors: Records) -> None:
        """Show the robot's first keyframe and its odometry at once, ahead of any decision."""
        if origin:
            self.track.plant(*origin)
        steps = own_odometry(factors["kind"], factors["src"], factors["dst"], self._robot)
        self.track.extend(factors[steps])

    def show(self, indices: Ints, poses: Floats) -> None:
        """These poses, that were stored or handed to the robot, until the next decision."""
        self.track.adopt(indices, poses)

    def accept_as_decided(self) -> None:
        self.schedule.cover(self.holdings.revision)

    @property
    def decided(self) -> bool:
        return self._deciding is None and not self.schedule.due(self.holdings.revision)

    @property
    def at_rest(self) -> bool:
        return self.decided and (self.dynamics is None or self.dynamics.at_rest(self._partners))

    def tick(self, peers: Mapping[int, Peer], missing: int) -> None:
        """`missing`: pages that robots in reach hold, and this one is asking for."""
        allowance = TUNING.slice
        if self.holdings.pages > TUNING.overtaken * self._pages and self._deciding is not None:
            self._deciding = None
            self.schedule.insist()
        if self._deciding is None:
            self._postpone(peers)
            if not self.decided and self._may_decide(peers, missing):
                self._deciding = Job(self._decide())
                self.accept_as_decided()
                self._rows, self._pages = len(self.holdings.rows()), self.holdings.pages
        if self._deciding is not None:
            allowance -= self._advance(self._deciding, allowance)
            self._deciding = None if self._deciding.done else self._deciding
        if self.dynamics is not None and (self._paper or (allowance > 0 and not self._deciding)):
            self._step(self.dynamics, peers, max(allowance, 1.0))

    def _postpone(self, peers: Mapping[int, Peer]) -> None:
        """Let a few closures that only confirm a finished map wait for a later decision."""
        holdings, decision, schedule = self.holdings, self.decision, self.schedule
        if schedule.postponed and any(
            peer.state == LinkState.LIVE and peer.presence.digest != self.digest
            for peer in peers.values()
        ):
            schedule.insist()
        if not holdings.reshaped <= schedule.covered < holdings.revision or decision is None:
            return
        dynamics = self.dynamics
        finished = self.polishing and dynamics is not None and dynamics.at_rest(self._partners)
        if schedule.complete or not self._settings.quiet or not (finished or schedule.postponed):
            return
        news = holdings.rows()[self._rows :]
        news = news[news["kind"] == Kind.CLOSURE]
        if schedule.postponed + len(news) <= TUNING.slight_change * len(decision.graph.ties):
            resolver = Resolver(holdings)
            closures, names = resolver.factors(resolver.valid(news))
            if agree(decision, closures, self._settings):
                own = closures.touching(self.trajectory)
                self.standing = with_kept(self.standing, names[own])
                self._rows = len(holdings.rows())
                schedule.postpone(len(news), holdings.revision)
                return
        schedule.insist()

    def _may_decide(self, peers: Mapping[int, Peer], missing: int) -> bool:
        unheard = any(p.epoch is None and p.state == LinkState.LIVE for p in peers.values())
        return (self._paper and self.given) or self.schedule.may_decide(missing, unheard)

    def _advance(self, job: Job[None], allowance: float) -> float:
        try:
            spent = job.advance(np.inf if self._paper else allowance)
        except (RuntimeError, np.linalg.LinAlgError):  # the last map stands until there is news
            self._faults["graph beyond floating point"] += 1
            job.done, spent, self.dynamics = True, allowance, None
        self.schedule.spend(spent)
        return spent

    def _decide(self) -> Work[None]:
        own_only, requested = self._paper and self.given, self.holdings.requested
        assembly = yield from assemble(self.holdings, self.trajectory if own_only else None)
        graph, self.dangling = assembly.graph, assembly.dangling
        awaited = zip(robot_in(self.dangling).tolist(), index_of(self.dangling).tolist())
        self.holdings.awaited = dict(sorted(awaited, reverse=True))
        if self.holdings.pages != self._pages and self.holdings.has_awaited:
            self.schedule.insist()  # they came while the graph was being assembled
        if len(graph.keys) and (not self.decision or graph.digest != self._graph_digest):
            deciding = decide_doubting(graph, self._settings, guessed(graph))
            decision = as_given(graph) if own_only else (yield from deciding)
            marginals = yield from self.uncertainty.prepare(decision)
            self._adopt(decision := replace(decision, outline=None), own_only)
            self.uncertainty.adopt(decision, self._rows, marginals)
            self._graph_digest = graph.digest
            yield 500 + 0.5 * len(graph.ids)
        self.digest = 0 if own_only else (graph.digest + requested) % 2**64

    def _adopt(self, decision: Decision, as_told: bool) -> None:
        if not np.isfinite(decision.poses).all():
            raise RuntimeError("the map is not finite")
        step = self.schedule.now - 1 if self._paper else 0  # the paper has a common clock
        self.decision, self.standing = decision, Standing.of(decision, self.trajectory)
        self.dynamics = self._stepping = None
        verdicts = mixed(decision.graph.ids[decision.weight == 0]).sum()
        self.session = 1 if as_told else (decision.graph.digest + int(verdicts)) % 2**62
        self._adopted_at = self.schedule.now
        if (robot_of(decision.graph.keys) == self.trajectory).any():
            graph = LocalGraph(decision, self.trajectory, self._settings)
            self.track.adopt(graph.indices[: graph.own], decision.poses[graph.rows[: graph.own]])
            method = Published if self._paper else Paced
            self.dynamics = method(
                decision, graph, self.session, self.track, self.neighbours, self._settings
            )
            self.dynamics.step = step
            self._team = list(graph.boundaries) if self._paper else self.standing.team

    def _step(
        self, dynamics: Paced | Published, peers: Mapping[int, Peer], allowance: float
    ) -> None:
        self._partners = self._partners if self._stepping else self._partners_among(peers)
        complete = len(self._partners) == len(self._team)
        if work := self._stepping is None and dynamics.work(self._partners, complete):
            self._stepping = Job(work)
        if self._stepping is not None:
            self._advance(self._stepping, allowance)
            self._stepping = None if self._stepping.done else self._stepping
        if self._stepping is None:
            dynamics.post(self._partners)

    def _partners_among(self, peers: Mapping[int, Peer]) -> Partners:
        """The teammates to step with. While input flows, the outline is as good as matters."""
        self.polishing = self._paper or self.schedule.still or not self._settings.quiet
        if not self.polishing:
            return []
        hopeful = self.schedule.now - self._adopted_at <= TUNING.patience[1]
        partners = []
        for trajectory in self._team:
            if (peer := peers.get(trajectory >> LINEAGE_BITS)) is None:
                continue
            presence = peer.presence
            if presence.lineage and trajectory != trajectory_of(peer.robot, presence.lineage):
                continue
            if presence.setup not in (self.setup, b""):
                continue
            agreed = peer.epoch is not None and (hopeful or presence.session == self.session)
            if (
                peer.state <= LinkState.SLOW
                if self._paper
                else peer.state == LinkState.LIVE and agreed
            ):
                partners.append((trajectory, self.neighbours.of(peer)))
        return partners
