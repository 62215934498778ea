"""Every robot's latest summaries, relayed hop by hop along shortest paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cord_ros.graph.keys import MAX_ROBOTS
from cord_ros.solver.coarse import Stiffness
from cord_ros.team.radio.link import Link
from cord_ros.team.radio.wire import Malformed, Slot, Topic
from cord_ros.team.stepping.summary import Summary, decode_stiffness, encode_stiffness

ROUND_STEPS = 3
TEAM_KNOTS = 1024  # bounds the coarse problem, whatever the size of the team

T = TypeVar("T")


class Abandoned(Exception):
    """This round cannot be completed: some robot skipped it, or saw another team."""


@dataclass(frozen=True)
class _Entry(Generic[T]):
    version: int  # one more than the step that began its round
    document: bytes
    value: T


def _parity(version: int) -> int:
    return version // ROUND_STEPS % 2


def oversized(summaries: Sequence[Summary]) -> bool:
    """Before a first round, robots do not know how many share the knots."""
    return sum(int(s.head["knots"][0]) for s in summaries) > max(
        1.25 * TEAM_KNOTS, 4 * len(summaries)
    )


class Board:
    def __init__(self, robot: int) -> None:
        self.arrivals = 0
        self._robot = robot
        self._summaries: dict[tuple[int, int], _Entry[Summary]] = {}  # by origin and parity
        self._stiffnesses: dict[tuple[int, int], _Entry[Stiffness]] = {}
        self._own_parity = 0
        self._ties: dict[int, tuple[int, frozenset[int]]] = {}  # version, neighbours
        self._routes: dict[int, set[int]] | None = None  # by origin: whom this robot serves
        self._relayed: object = None

    def accept(self, slot: Slot, version: int, document: bytes) -> None:
        place = (slot.origin, slot.parity)
        if slot.origin >= MAX_ROBOTS:
            raise Malformed("origin out of range")
        held = (self._summaries if slot.topic == Topic.SUMMARY else self._stiffnesses).get(place)
        if slot.origin == self._robot or (held is not None and held.version >= version):
            return
        if slot.topic == Topic.SUMMARY:
            self._file(slot.origin, _Entry(version, document, Summary.decode(document)))
        else:
            self._stiffnesses[place] = _Entry(version, document, decode_stiffness(document))
        self.arrivals += 1

    def publish(self, version: int, summary: Summary, stiffness: Stiffness | None) -> None:
        self._file(self._robot, _Entry(version, summary.encode(), summary))
        if stiffness is not None:
            self._own_parity ^= 1
            entry = _Entry(version, encode_stiffness(stiffness), stiffness)
            self._stiffnesses[self._robot, self._own_parity] = entry
        self.arrivals += 1

    def _file(self, origin: int, entry: _Entry[Summary]) -> None:
        self._summaries[origin, _parity(entry.version)] = entry
        version, old = self._ties.get(origin, (0, None))
        if entry.version > version:
            ties = frozenset(entry.value.ties["robot"].tolist())
            self._ties[origin] = (entry.version, ties)
            if ties != old:
                self._routes = None

    def forget_routes(self) -> None:
        self._ties, self._routes = {r: t for r, t in self._ties.items() if r == self._robot}, None

    def relay(self, links: Sequence[Link], step: int) -> None:
        state = (self.arrivals, tuple(links))
        if state == self._relayed:
            return
        self._relayed = state
        if self._routes is None:
            self._routes = self._plan_routes()
        current = {
            place: e for place, e in self._summaries.items() if e.version > step - 2 * ROUND_STEPS
        }
        crowded = [
            oversized([e.value for (_, p), e in current.items() if p == parity])
            for parity in (0, 1)
        ]
        for (origin, parity), entry in current.items():
            served = [
                k
                for k in links
                if origin == self._robot
                or k.robot in self._routes.get(origin, {k.robot}) - {origin}
            ]
            cited = None if crowded[parity] else self._cited(origin, entry.value)
            for link in served:
                link.post(Slot(Topic.SUMMARY, origin, parity), entry.version, entry.document)
                if cited is not None:
                    link.post(
                        Slot(Topic.STIFFNESS, origin, cited[0]), cited[1].version, cited[1].document
                    )

    def _plan_routes(self) -> dict[int, set[int]]:
        """Of a neighbour's neighbours, the one nearest an origin passes that origin's documents on.

        Ties not yet heard of only make others seem further away, so someone always does.
        """
        ties = {robot: neighbours for robot, (_, neighbours) in self._ties.items()}
        robots = sorted(set(ties).union(*ties.values(), [self._robot]))
        row = {robot: k for k, robot in enumerate(robots)}
        joined = np.zeros((len(robots), len(robots)), bool)
        for a, neighbours in ties.items():
            for b in neighbours:
                joined[row[a], row[b]] = joined[row[b], row[a]] = a in ties.get(b, (a,))
        hops = np.minimum(dijkstra(sparse.csr_matrix(joined, dtype=float)), len(robots))
        me = row[self._robot]
        routes: dict[int, set[int]] = {robot: set() for robot in robots}
        for neighbour in ties.get(self._robot, ()):
            candidates = np.union1d(np.flatnonzero(joined[row[neighbour]]), [me])
            for k in np.flatnonzero(
                candidates[np.argmin(hops[:, candidates], axis=1)] == me
            ).tolist():
                routes[robots[k]].add(neighbour)
        return routes

    def _cited(self, origin: int, summary: Summary) -> tuple[int, _Entry[Stiffness]] | None:
        for parity in (0, 1):
            entry = self._stiffnesses.get((origin, parity))
            if entry is not None and entry.version == summary.head["stiffness"][0]:
                return parity, entry
        return None

    def gather(self, version: int) -> dict[int, Summary] | None:
        """The summaries of all who step together in a round, by id; None while any is missing."""
        found: dict[int, Summary] = {}
        queue, seen = [self._robot], {self._robot}
        for robot in queue:
            entry = self._summaries.get((robot, _parity(version)))
            if entry is None or entry.version < version:
                return None
            if entry.version > version:
                raise Abandoned
            found[robot] = entry.value
            new = set(entry.value.ties["robot"].tolist()) - seen
            seen |= new
            queue.extend(new)
        used = {(a, b): layout for a, s in found.items() for b, layout, *_ in s.ties.tolist()}
        layouts = {robot: int(s.head["layout"][0]) for robot, s in found.items()}
        if any((b, a) not in used or layout != layouts[b] for (a, b), layout in used.items()):
            raise Abandoned
        return dict(sorted(found.items()))

    def stiffnesses(self, summaries: dict[int, Summary]) -> list[Stiffness] | None:
        """Those that the summaries cite; None while any is missing."""
        cited = [self._cited(r, s) for r, s in summaries.items() if s.head["stiffness"][0]]
        shares = [entry[1].value for entry in cited if entry is not None]
        return shares if len(shares) == len(cited) else None
