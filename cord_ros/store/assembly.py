"""From the entries held to one graph, whatever the order in which they came."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import LANDMARKS, MAX_INDEX, index_of, make_keys, robot_of
from cord_ros.factors.kinds import KNOWN, Kind
from cord_ros.inputs.corrections import Correction
from cord_ros.inputs.entries import BY_FRONT_END, Note
from cord_ros.inputs.records import names_of
from cord_ros.store.log_store import LogStore, Packed
from cord_ros.store.team_graph import (
    FIXED,
    Topology,
    robot_in,
    trajectory_of,
    without_trajectory_id,
)
from cord_ros.support.arrays import Bools, Floats, Ints, Records, best_of, distinct, locate, mixed
from cord_ros.support.work import Work, finish, indexing


@dataclass(frozen=True, eq=False)
class Assembly(Topology[Packed]):
    """The whole graph of the first so many `entries` of the store, still packed."""

    entries: int
    placed: Ints  # the rows of the poses that their robots declared
    places: Floats  # (p, 4, 4) and where
    given: Bools  # (p,) in a frame that the whole team was handed
    late: Bools  # (n,) as in TeamGraph
    trusted: Ints  # ids, by a user
    withdrawn: int  # a digest of the factors that front-ends took back
    sketched: int  # entries, as in the store
    replaced: int
    dangling: Ints  # keys that factors name, and that are not in the graph
    loose: Ints  # the entries of those factors

    @cached_property
    def spanned(self) -> Bools:
        """The poses that are not just odometry after the last thing that is tied to it."""
        return self.before(self.touched(self.constraints))

    @cached_property
    def digest(self) -> int:
        """The same for two graphs that differ only in odometry that nothing is tied to yet."""
        first, constraints = self.step_into < 0, self.factors[self.constraints]
        parts = (
            mixed(
                self.ids[self.constraints],
                constraints.src + constraints.dst,
                self.authors[self.constraints],
            ),
            self.ids[self.step_into[self.spanned & ~first]],
            mixed(self.keys[first], self.late[first]),
            mixed(self.keys[self.placed], self.given, self.places[:, 0, 3].view(np.int64)),
            mixed(self.trusted),
        )
        return sum((int(part.sum()) for part in parts), self.withdrawn + self.sketched) % 2**64


class Resolver:
    """Says which trajectory each end of an entry is on."""

    def __init__(self, store: LogStore) -> None:
        store.rows()  # filing them may set a log apart
        self._store, self._sources = store, list(store.sources.values())
        ids = np.array([(*s.id, s.trajectory_id) for s in self._sources], np.int64).reshape(-1, 3).T
        self._author, self._own = ids[0], trajectory_of(ids[0], ids[2])
        self._rank = ids[0] << 32 | ids[1]
        self._valid = np.array([s.id not in store.sources.void for s in self._sources], bool)

    def _trajectory_id(self, robot: int, stated: int) -> int:
        """An entry states none if its robot had never heard of the other."""
        sources = self._store.sources
        if stated:
            return sources.trajectory_id_of(robot, stated)
        return min((source.trajectory_id for source in sources.valid(robot)), default=BY_FRONT_END)

    def orphaned(self, rows: Records) -> Bools:
        """Whether each is a factor with a trajectory that has been set aside.

        Where only a copy was reset, the original has handed its log on, and the factor follows.
        """
        if not (gone := self._store.gone):
            return np.zeros(len(rows), bool)
        other = robot_of(rows["src"]) + robot_of(rows["dst"]) - self._author[rows["log"]]
        logs, slot = np.unique(other << 32 | rows["trajectory_id"], return_inverse=True)
        named, void = (divmod(log, 2**32) for log in logs.tolist()), self._store.sources.void
        return np.array([log in gone and log not in void for log in named], bool)[slot]

    def valid(self, rows: Records) -> Records:
        return rows if self._valid.all() else rows[self._valid[rows["log"]]]

    def keys(self, rows: Records, end: str) -> Ints:
        robot, trajectory = robot_of(rows[end]), self._own[rows["log"]]
        foreign = np.flatnonzero(robot != self._author[rows["log"]])
        cases = np.stack([robot[foreign], rows["trajectory_id"][foreign]])
        _, first, slot = np.unique(mixed(*cases), return_index=True, return_inverse=True)
        trajectory_ids = np.array(
            [self._trajectory_id(*case) for case in cases.T[first].tolist()], np.int64
        )
        trajectory[foreign] = trajectory_of(robot[foreign], trajectory_ids[slot])
        trajectory[robot == LANDMARKS] = FIXED
        return make_keys(trajectory, index_of(rows[end]))

    def factors(self, rows: Records) -> tuple[Factors, Ints]:
        packed, names = finish(self.packed(rows))
        return self._store.unpacked(packed), names

    def packed(self, rows: Records) -> Work[tuple[Packed, Ints]]:
        """The factors that stand, each once and in a fixed order, and their names."""
        names, stands = names_of(rows["src"], rows["dst"], rows["tag"]), KNOWN[rows["kind"]]
        if len(gone := self._store.corrections.gone()):
            stands &= ~np.isin(names, gone)
        order = np.flatnonzero(stands & ~self.orphaned(rows))
        order = order[np.argsort(self._rank[rows["log"][order]], kind="stable")]
        rows, names = rows.take(order), names[order]
        src, dst = self.keys(rows, "src"), self.keys(rows, "dst")
        yield indexing(len(rows))
        # Of a factor that both its robots logged, each is believed about its own end.
        shared = robot_of(rows["src"]) != robot_of(rows["dst"])
        alike = np.where(shared, names, names + robot_of(src))
        author, forwards = self._author[rows["log"]], rows["src"] <= rows["dst"]
        low, high = np.where(forwards, [src, dst], [dst, src])
        chosen = best_of(alike, 1.0 * (robot_in(low) == author))
        yield indexing(len(rows))
        other = chosen
        if len(chosen) < len(rows):
            other = best_of(alike, 1.0 * (robot_in(high) == author))
            yield indexing(len(rows))
        low, high = low[chosen], high[other]
        order = np.lexsort((names[chosen], high, low))
        chosen, low, high = chosen[order], low[order], high[order]
        src, dst = np.where(forwards[chosen], [low, high], [high, low])
        kind, entry = (rows[name][chosen].astype(np.int64) for name in ("kind", "entry"))
        yield indexing(len(rows))
        return Packed(kind, src, dst, entry), names[chosen]

    def late(self) -> Ints:
        """The trajectories that began after a team had formed."""
        prompt = [self._own[s.number] for s in self._store.sources.valid() if not s.late]
        return np.setdiff1d(self._own, prompt)


def assemble(store: LogStore, around: int | None = None) -> Work[Assembly]:
    """With `around`, only what touches that trajectory, and with the other ends taken on trust."""
    entries, resolver = len(store.rows()), Resolver(store)
    rows = resolver.valid(store.rows())
    notes = rows[np.isin(rows["kind"], [Note.EXISTS, Note.ORIGIN, Note.START])]
    trusted = store.corrections.under(Correction.TRUST)
    withdrawn = int(store.corrections.gone().sum())
    sketched, replaced = store.sketched, store.replaced
    noted, late = resolver.keys(notes, "dst"), resolver.late()
    factors, names = yield from resolver.packed(rows)
    if around is None:
        keys = _existing(factors, noted)
    else:
        own, mine = factors.touching(around), robot_of(noted) == around
        factors, names, notes, noted = factors[own], names[own], notes[mine], noted[mine]
        factors = replace(
            factors, src=_on_trust(factors.src, around), dst=_on_trust(factors.dst, around)
        )
        keys = np.unique(np.concatenate([factors.src, factors.dst, noted]))
    yield indexing(len(names))
    ends = np.stack([factors.src, factors.dst])
    found = locate(keys, ends.ravel())[1].reshape(ends.shape)
    whole, allowed = found[0] & found[1], ~store.barred(factors, names)
    loose, usable = factors.entry[~whole & allowed], whole & allowed
    yield indexing(len(names))

    # A start overrules an origin, and of two alike, the later in its log does.
    placing = np.flatnonzero(notes["kind"] != Note.EXISTS)
    placing = placing[best_of(noted[placing], notes["kind"][placing] * 2.0**32 + placing)]
    factors = factors[usable]
    assembly = Assembly(
        keys,
        factors,
        names[usable],
        store.authors(factors) if around is None else robot_of(factors.dst),
        entries,
        placed=np.searchsorted(keys, noted[placing]),
        places=store.poses(notes["entry"][placing]),
        given=notes["kind"][placing] == Note.START,
        late=np.isin(robot_of(keys), [*late, FIXED]) & (around is None),
        trusted=trusted,
        withdrawn=withdrawn,
        sketched=sketched,
        replaced=replaced,
        dangling=np.unique(ends[~found]),
        loose=loose,
    )
    yield indexing(len(names))
    return assembly


def _on_trust(keys: Ints, own: int) -> Ints:
    """Teammates' poses are named alike before and after their logs have come."""
    return np.where(robot_of(keys) == own, keys, without_trajectory_id(keys))


def _existing(factors: Packed, noted: Ints) -> Ints:
    """The poses with odometry or a note, and any that a factor names in a gap between those.

    A landmark exists as soon as it is named.
    """
    steps = (factors.kind == Kind.ODOMETRY) & (robot_of(factors.src) == robot_of(factors.dst))
    keys = distinct(np.concatenate([factors.src[steps], factors.dst[steps], noted]))
    named = np.concatenate([factors.src[~steps], factors.dst[~steps]])
    in_gap = np.searchsorted(keys, named) < np.searchsorted(keys, named | MAX_INDEX, "right")
    by_front_end = robot_of(named) & 3 == BY_FRONT_END
    return distinct(np.append(keys, named[(in_gap & by_front_end) | (robot_of(named) == FIXED)]))
