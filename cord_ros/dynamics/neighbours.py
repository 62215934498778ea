"""What a robot has received of its teammates' steps, and which of its own they have been sent."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Sequence

import numpy as np

from cord_ros.arrays import Floats
from cord_ros.dynamics.boundary import Boundary, Ghosts
from cord_ros.dynamics.local_graph import LocalGraph
from cord_ros.dynamics.summary import Summary
from cord_ros.postings import Part, Peer, Posting

_NO_ROWS = np.empty(0, np.int64)


class Neighbour:
    """Lasts for one epoch of the teammate."""

    def __init__(self, peer: Peer) -> None:
        self.peer = peer
        self.ghosts = Ghosts()
        self.summaries: dict[tuple[int, int], Summary] = {}  # the last few, by session and step
        self.posted = (-1, -1)  # the session and step that it was last sent
        self.summarised = 0  # the version of the last summary


class Neighbours:
    def __init__(self, faults: Counter[str]) -> None:
        self.postings: list[Posting] = []  # for the robot to take
        self._faults = faults
        # A late packet can make an earlier epoch pass for a new one, and then the link returns.
        self._by_robot: dict[int, deque[Neighbour]] = defaultdict(lambda: deque(maxlen=8))
        self._serial = 0
        self._summaries: list[tuple[int, bytes]] = []

    def of(self, peer: Peer) -> Neighbour:
        known = self._by_robot[peer.robot]
        if (neighbour := next((n for n in known if n.peer is peer), None)) is None:
            known.appendleft(neighbour := Neighbour(peer))
        return neighbour

    def receive_poses(self, peer: Peer, serial: int, part: Part) -> None:
        self._faults["packet malformed"] += not self.of(peer).ghosts.add(serial, part)

    def receive_summary(self, peer: Peer, document: bytes) -> None:
        try:
            summary = Summary.decode(document)
        except ValueError:
            self._faults["packet malformed"] += 1
            return
        summaries = self.of(peer).summaries
        summaries[summary.session, summary.step] = summary
        if len(summaries) > 4:
            del summaries[next(iter(summaries))]

    def publish(self, summary: Summary) -> None:
        version = self._summaries[-1][0] + 1 if self._summaries else 1
        self._summaries = [*self._summaries[-1:], (version, summary.encode())]

    def post(
        self,
        graph: LocalGraph,
        receivers: Sequence[tuple[int, Neighbour]],
        moment: tuple[int, int],
        before: Floats,
        poses: Floats,
    ) -> None:
        """Send each trajectory's robot the summaries and the poses that it lacks."""
        version = self._summaries[-1][0] if self._summaries else 0
        for _, neighbour in receivers:
            if neighbour.summarised < version:
                self.postings.append(Posting(neighbour.peer.robot, 0, [], self._summaries))
                neighbour.summarised = version
        if not (due := [(t, n) for t, n in receivers if n.posted != moment and n.peer.ready]):
            return
        wanted = [graph.boundaries.get(trajectory, _NO_ROWS) for trajectory, _ in due]
        rows = np.unique(np.concatenate(wanted))
        boundary = Boundary(moment[1], moment[0], graph.indices[rows], before[rows], poses[rows])
        self._serial += 1
        for (_, neighbour), its_rows in zip(due, wanted):
            parts = boundary.parts(np.searchsorted(rows, its_rows))
            self.postings.append(Posting(neighbour.peer.robot, self._serial, parts, []))
            neighbour.posted = moment
