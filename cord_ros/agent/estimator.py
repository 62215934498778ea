"""A robot's map: one state that the dynamics move, and a background review of its verdicts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from cord_ros.agent.admission import Admission
from cord_ros.agent.adoption import adopted, anchors
from cord_ros.agent.review import Review
from cord_ros.agent.reviewer import BEYOND_FLOATS, Reviewer
from cord_ros.agent.schedule import Schedule
from cord_ros.agent.standing import Standing
from cord_ros.agent.track import Track
from cord_ros.agent.uncertainty import Uncertainty
from cord_ros.agent.verdicts import Verdicts
from cord_ros.dynamics.cord import Cord
from cord_ros.dynamics.interior import filled_in
from cord_ros.dynamics.neighbours import Neighbours, Partners
from cord_ros.dynamics.published import Published
from cord_ros.dynamics.separators import Separators
from cord_ros.dynamics.state import State
from cord_ros.inputs.naming import own_odometry
from cord_ros.interface.updates import Peer, setup_of
from cord_ros.interface.views import LinkState
from cord_ros.settings import Settings
from cord_ros.store.log_store import LogStore
from cord_ros.store.team_graph import TRAJECTORY_ID_BITS, trajectory_of
from cord_ros.support.arrays import Floats, Ints, Records
from cord_ros.support.work import Job, Work
from cord_ros.tuning import TUNING

_GROWTH_TICKS = 40  # between two helpings of plain odometry


class Estimator:
    def __init__(
        self,
        robot: int,
        trajectory_id: int,
        store: LogStore,
        settings: Settings,
        faults: Counter[str],
    ) -> None:
        self.store, self.track = store, Track()
        self.neighbours, self.schedule = Neighbours(faults), Schedule(settings.rate)
        self.uncertainty = Uncertainty(self.store, settings)
        self.reviewer = Reviewer(robot, store, self.schedule, self.uncertainty, settings, faults)
        self.standing, self.verdicts = Standing(), Verdicts(store)
        self.state: State | None = None
        self.dynamics: Cord | Published | None = None
        self.review: Review | None = None  # the one that the state has adopted
        self.changes = 0  # counts the verdicts, which are all that moves a map far
        self.setup = setup_of(settings)  # robots with another cannot step with this one
        self.given = False  # the robot was handed its start
        self.alone = False  # it goes to the last digits by itself, teammates' poses too
        self.listening = False  # it is a base station
        self.trajectory: int = trajectory_of(robot, trajectory_id)
        self._robot, self._settings, self._faults = robot, settings, faults
        self._paper = settings.preset == "paper"
        self._admission = Admission(self.schedule, self.uncertainty, settings)
        self._job: Job[None] | None = None
        self._partners: Partners = []
        self._taken = 0  # a revision of the store
        self._grown_at = self._laid_at = self._calm_at = 0  # ticks

    def tick(self, peers: Mapping[int, Peer], missing: int) -> None:
        """`missing`: pages that robots in reach hold, and this one is asking for."""
        allowance = np.inf if self._paper else self.schedule.slice
        if self._job is None and (self._paper or not self._has_constraints):  # those come first
            around = self.trajectory if self._paper and self.given else None
            graph = self.state.graph if self.state and self.dynamics else None
            allowance -= self.reviewer.advance(peers, missing, graph, around)
        job = self._job or Job(self._move(peers))
        try:
            self.schedule.steps.spend(job.advance(max(allowance, 1.0)))
        except (RuntimeError, np.linalg.LinAlgError):  # the map stands until the next review
            self._faults[BEYOND_FLOATS] += 1
            job.done, self.dynamics = True, None
        self._job = None if job.done else job
        if self.dynamics and job.done:
            self.dynamics.post(self._audience(peers))

    def _move(self, peers: Mapping[int, Peer]) -> Work[None]:
        """All that changes the state. It may take several ticks."""
        if self.reviewer.last is not self.review or self._has_constraints or self._has_steps:
            yield from self._take_in()
        self.alone = self._is_sooner_alone(peers)
        if (dynamics := self.dynamics) is None:
            return
        self._partners = self._partners_among(peers)
        if isinstance(dynamics, Published) or self._may_step(dynamics):
            yield from dynamics.step(self._partners)

    def _take_in(self) -> Work[None]:
        before, self._taken, self._grown_at = self._taken, self.store.revision, self.schedule.now
        if self.state and self.dynamics:
            yield from self.state.grow()
        if self.reviewer.last is not self.review:
            yield from self._adopt(self.reviewer.last)
        if isinstance(self.dynamics, Cord) and self.review:
            news = before, self._taken
            tested = yield from self._admission.run(self.dynamics, self.review, news)
            self.changes += bool(len(tested))

    def _adopt(self, review: Review | None) -> Work[None]:
        old, self.review = self.state if self.dynamics else None, review
        if review is None:  # every pose has been withdrawn
            self.state = self.dynamics = None
            self.verdicts = Verdicts(self.store)
            return
        weights = old.graph.weights() if old else None
        state = yield from adopted(old, review, self.store, self._settings)
        self.state, self.standing = state, Standing.of(review.outcome, self.trajectory)
        self.verdicts.graph = state.graph
        state.graph.calibration = review.outcome.observed.calibration
        self.uncertainty.adopt(review, state.graph)
        self.track.follow(state, self.trajectory)
        if state is not old:
            self._laid_at = self.schedule.now
            self.dynamics = self._dynamics_of(state, review)
            yield from state.grow()
        elif isinstance(self.dynamics, Cord):
            self.dynamics.reweigh(anchors(review, state.graph), weights != state.graph.weights())
        else:
            self.dynamics = self._dynamics_of(state, review)
        if isinstance(self.dynamics, Cord):
            self.dynamics.scale = review.outcome.source(self.trajectory).scale
        self.changes += 1

    def _dynamics_of(self, state: State, review: Review) -> Cord | Published | None:
        held, steps = anchors(review, state.graph), self.dynamics.steps if self.dynamics else 0
        if not self._paper:
            return Cord(state, held, Separators(state, self.trajectory, self.neighbours), steps)
        if (frame := self.standing.frame) is None:
            return None
        steps = max(steps, self.schedule.now - 1)
        published = Published(state, held, self.trajectory, frame, self.neighbours, steps)
        if isinstance(self.dynamics, Published):
            published.succeed(self.dynamics)
        return published

    @property
    def _has_constraints(self) -> bool:
        store = self.store
        due = store.pressing > self._taken or self.schedule.takes_observations
        return self.dynamics is not None and store.revision != self._taken and due

    @property
    def _has_steps(self) -> bool:
        """The track shows the robot's own at once, so the state can take them in helpings."""
        due = self.listening or self.schedule.now - self._grown_at >= _GROWTH_TICKS
        return bool(due and self.state and self.state.graph.read < len(self.store.rows()))

    def _may_step(self, cord: Cord) -> bool:
        cord.aim(self.exact)
        if not (
            cord.due(self._partners)
            and (cord.urgent or cord.exact or self.schedule.steps.credit > 0)
        ):
            return False
        coarse = cord.coarse
        if coarse.mass and not cord.urgent and coarse.outdated:
            needed = cord.exact and cord.state.overgrown()
            if needed or self.schedule.affords_mass(coarse.mass.effort):
                coarse.mass = None
        return True

    @property
    def exact(self) -> bool:
        """Input is still, so the dynamics go on to the last digits."""
        still = self.schedule.still and self.reviewer.idle
        return still or self._paper or not self._settings.quiet

    def _is_sooner_alone(self, peers: Mapping[int, Peer]) -> bool:
        """In a pause of a long mission a robot has time to spare, and the radio has not.

        A graph that one step covers is not worth slow or lossy rounds either, or very many. Rounds
        stop short of where a robot alone ends, so where one teammate goes on alone, all do.
        """
        able = self.exact and not self._paper and self._settings.quiet
        if not able or (self.at_rest and not self.alone):
            self._calm_at = self.schedule.now
        slow = any(
            peer.round_trip > TUNING.prompt or not peer.clear or peer.presence.alone
            for peer in peers.values()
            if peer.state <= LinkState.SLOW
        )
        long = self.schedule.now - self._calm_at > TUNING.lull
        small = self.state is not None and len(self.state.bodies) <= TUNING.most_awake
        return able and (self.schedule.paused or (small and (slow or long)))

    @property
    def decided(self) -> bool:
        return self.reviewer.idle and self.reviewer.last is self.review

    @property
    def at_rest(self) -> bool:
        if not self.decided or self._job is not None:
            return False
        if self.dynamics is not None and self.store.revision != self._taken:
            return False
        if isinstance(self.dynamics, Cord) and self.exact > self.dynamics.exact:
            return False
        return self.dynamics is None or self.dynamics.at_rest(self._partners)

    @property
    def waiting_for(self) -> list[str]:
        return self.dynamics.waiting_for(self._partners) if self.dynamics else []

    def _audience(self, peers: Mapping[int, Peer]) -> Partners:
        """The teammates in this robot's map that are in reach, and set up as it is."""
        audience, worst = [], LinkState.SLOW if self._paper else LinkState.LIVE
        team = self.dynamics.team if isinstance(self.dynamics, Published) else self.standing.team
        for trajectory in () if self.alone else team:
            if (peer := peers.get(trajectory >> TRAJECTORY_ID_BITS)) is None or peer.state > worst:
                continue
            # Over a link that is not clear, repeats would cost more than doing its work here.
            if not (peer.clear or self._paper) or peer.presence.alone:
                continue
            log, setup = peer.presence.log, peer.presence.setup
            trajectory_id = self.store.sources.trajectory_id_of(peer.robot, log)
            trusting = not log or (self._paper and self.given)
            current = trusting or trajectory == trajectory_of(peer.robot, trajectory_id)
            if current and setup in (self.setup, b"") and (self._paper or peer.epoch is not None):
                audience.append((trajectory, self.neighbours.of(peer)))
        return audience

    def _partners_among(self, peers: Mapping[int, Peer]) -> Partners:
        """Those that move their own poses for this robot. It moves all others' itself."""
        audience, dynamics = self._audience(peers), self.dynamics
        if (
            not isinstance(dynamics, Cord)
            or self.schedule.now - self._laid_at <= TUNING.patience[0]
        ):
            return audience
        partners = [(t, n) for t, n in audience if n.remote.frame == dynamics.separators.layout(t)]
        if len(partners) < len(audience) and self.schedule.postponed:
            self.schedule.insist()  # one that has picked other knots has reviewed since
        return partners

    def poses(self, rows: Ints) -> Floats:
        """Of any robots, by their rows in the state."""
        assert self.state is not None
        if isinstance(self.dynamics, Cord) and self.dynamics.state is self.state:
            return filled_in(self.state, self.dynamics.coarse.anchors, rows, self.trajectory)
        return self.state.poses(rows)

    def begin(self, trajectory_id: int) -> None:
        """The robot's indices now name other poses."""
        self.trajectory, self.standing = trajectory_of(self._robot, trajectory_id), Standing()
        self.state = self.dynamics = self.review = self._job = None
        self.verdicts = Verdicts(self.store)
        self.reviewer.forget()
        self.track.clear()
        self.uncertainty.unlogged.clear()
        self.uncertainty.adopt(None, None)

    def follow(self, origin: tuple[int, Floats] | None, factors: Records) -> None:
        """Show the robot's first keyframe and its odometry at once, ahead of the state."""
        if origin:
            self.track.plant(*origin)
        steps = own_odometry(factors["kind"], factors["src"], factors["dst"], self._robot)
        self.track.extend(factors[steps])
        self.uncertainty.unlogged.append(factors[steps])
