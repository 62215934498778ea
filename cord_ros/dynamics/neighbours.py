"""What a robot has received of its teammates' poses, and which of its own they have been sent."""

from __future__ import annotations

from collections import Counter, defaultdict, deque

from cord_ros.dynamics.boundary import RemotePoses
from cord_ros.interface.updates import Part, Peer, PoseUpdate


class Neighbour:
    """Lasts for one epoch of the teammate."""

    def __init__(self, peer: Peer) -> None:
        self.peer = peer
        self.remote = RemotePoses()
        self.moment = (-1, -1)  # the `frame` and the `step` of the last set that it was sent
        self.posted = 0  # the serial of that set
        self.acknowledged = 0  # and of the last one that is known to have arrived
        self.missed = False  # it has not been sent every set since the last whole one

    @property
    def round(self) -> int:
        return self.remote.step // 2

    @property
    def moving(self) -> bool:
        """It will send another set."""
        return self.remote.step > 0 and self.remote.step % 2 == 1

    def has(self, serial: int) -> bool:
        if self.acknowledged < self.posted and self.peer.delivered >= self.posted:
            self.acknowledged = self.posted
        return self.acknowledged >= serial


Partners = list[tuple[int, Neighbour]]  # each with its trajectory


class Neighbours:
    def __init__(self, faults: Counter[str]) -> None:
        self.updates: list[PoseUpdate] = []  # for the robot to take
        self.round = 0  # counts the sets that a team has traded, and no time
        self._faults = faults
        # A late packet can make an earlier epoch pass for a new one, and then the link returns.
        self._by_robot: dict[int, deque[Neighbour]] = defaultdict(lambda: deque(maxlen=8))
        self._serial = 0
        self._audience: set[Neighbour] = set()

    def of(self, peer: Peer) -> Neighbour:
        known = self._by_robot[peer.robot]
        if (neighbour := next((n for n in known if n.peer is peer), None)) is None:
            known.appendleft(neighbour := Neighbour(peer))
        return neighbour

    def receive(self, peer: Peer, serial: int, part: Part) -> None:
        self._faults["packet malformed"] += not self.of(peer).remote.add(serial, part)

    def next_round(self, partners: Partners) -> int:
        """Returns a serial that is above that of every set so far, and below all to come."""
        self.round = max([self.round + 1, *(neighbour.round for _, neighbour in partners)]) % 2**50
        self._serial += 1
        return self._serial

    def post(
        self, neighbour: Neighbour, moment: tuple[int, int], parts: list[Part], since: int = 0
    ) -> None:
        """`since`: the serial of the last set whose poses these leave out."""
        self._serial += 1
        neighbour.moment, neighbour.posted, neighbour.acknowledged = moment, self._serial, since
        neighbour.missed &= since > 0
        self.updates.append(PoseUpdate(neighbour.peer.robot, self._serial, parts))

    def address(self, audience: Partners) -> None:
        """Stop repeating poses to all others, and pass over what those that return have missed."""
        before, self._audience = self._audience, {neighbour for _, neighbour in audience}
        for neighbour in before - self._audience:
            if not neighbour.has(neighbour.posted):
                self.updates.append(PoseUpdate(neighbour.peer.robot, 0, []))
        for neighbour in self._audience - before:
            neighbour.missed = True
            neighbour.posted = neighbour.acknowledged = self._serial
            neighbour.moment = neighbour.moment[0], -1
