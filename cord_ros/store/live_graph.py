"""The team's graph as it grows. Poses and constraints are appended, and odometry stays packed."""

from __future__ import annotations

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.calibration import EXACT
from cord_ros.factors.keys import index_of, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.interface.views import Verdict
from cord_ros.store.assembly import Assembly, Resolver
from cord_ros.store.log_store import LogStore, Packed
from cord_ros.store.team_graph import FIXED
from cord_ros.support.arrays import Bools, Columns, Floats, Ints, locate, mixed
from cord_ros.support.work import Work

NONE = -1


class Poses(Columns):
    key: Ints
    previous: Ints  # the row that its step comes from, or NONE at the start of a piece
    step: Ints  # that step's entry in the store
    ordinal: Ints  # steps since the start of the piece

    def __init__(self) -> None:
        super().__init__(key=0, previous=NONE, step=NONE, ordinal=0)


class Constraints(Columns):
    """The factors that are not steps: closures, priors, and odometry that skips or repeats."""

    name: Ints
    entry: Ints
    kind: Ints
    src: Ints  # rows of poses; a prior has the same at both ends
    dst: Ints
    weight: Floats
    verdict: Ints
    tested: Bools  # it has been through the gate or a review; an observation, a review

    def __init__(self) -> None:
        super().__init__(
            name=0,
            entry=0,
            kind=0,
            src=0,
            dst=0,
            weight=0.0,
            verdict=int(Verdict.WAITING),
            tested=False,
        )


class Chain(Columns):
    """The poses of one trajectory, by ascending index."""

    index: Ints
    row: Ints

    def __init__(self) -> None:
        super().__init__(index=0, row=0)
        self.pieces = 0  # a hash of where its runs of odometry begin


class LiveGraph:
    """It takes in what plainly adds to it. All else has to wait for a review."""

    def __init__(self, store: LogStore, assembly: Assembly, steps: Ints) -> None:
        """`steps` has the entry of the step into each pose, or NONE. It has no constraints yet."""
        self.store, self.poses, self.constraints = store, Poses(), Constraints()
        self.chains: dict[int, Chain] = {}
        self.calibration = EXACT  # as the last review found it
        self.read = assembly.entries
        self.stranded = False  # the last news had constraints that lack a pose
        self._loose = assembly.loose  # entries of constraints that lack a pose
        keys, rows = assembly.keys, np.arange(len(steps))
        ordinal = rows - np.maximum.accumulate(np.where(steps < 0, rows, 0))
        previous = np.where(steps < 0, NONE, rows - 1)
        self.poses.append(len(keys), key=keys, previous=previous, step=steps, ordinal=ordinal)
        trajectories, starts = np.unique(robot_of(keys), return_index=True)
        for trajectory, own in zip(trajectories.tolist(), np.split(rows, starts[1:])):
            chain = self.chains[trajectory] = Chain()
            chain.append(len(own), index=index_of(keys[own]), row=own)
            chain.pieces = int(mixed(keys[own[steps[own] < 0]]).sum())

    def locate(self, keys: Ints) -> tuple[Ints, Bools]:
        """The row of each key, and whether it is really there."""
        rows, found = np.zeros(len(keys), np.int64), np.zeros(len(keys), bool)
        trajectories = robot_of(keys)
        for trajectory in np.unique(trajectories).tolist():
            if (chain := self.chains.get(trajectory)) is not None:
                own = np.flatnonzero(trajectories == trajectory)
                at, found[own] = locate(chain.index, index_of(keys[own]))
                rows[own] = chain.row[at]
        return rows, found

    def is_landmark(self, rows: Ints) -> Bools:
        return robot_of(self.poses.key[rows]) == FIXED

    def in_order(self) -> Ints:
        """Every row, by key."""
        return np.concatenate([chain.row for _, chain in sorted(self.chains.items())])

    def weights(self) -> int:
        """A hash of the constraints that count, and by how much."""
        constraints = self.constraints
        each = mixed(
            constraints.entry, constraints.src, constraints.dst, constraints.weight.view(np.int64)
        )
        return int(each[constraints.weight > 0].sum()) + hash(self.calibration)

    def news(self) -> Work[tuple[Packed, Ints]]:
        """The new entries' factors, and the constraints that lacked a pose, with their names."""
        entries, resolver = self.store.rows(), Resolver(self.store)
        fresh = np.concatenate([self._loose, np.arange(self.read, len(entries))])
        self.read = len(entries)
        return resolver.packed(resolver.valid(entries.take(fresh)))

    def append(self, packed: Packed, names: Ints) -> list[Ints]:
        """Returns the new rows of each trajectory. New constraints have no weight."""
        is_step = (packed.kind == Kind.ODOMETRY) & (robot_of(packed.src) == robot_of(packed.dst))
        low, high = np.minimum(packed.src, packed.dst), np.maximum(packed.src, packed.dst)
        runs = []
        for trajectory in np.unique(robot_of(low[is_step])).tolist():
            own = is_step & (robot_of(low) == trajectory)
            if trajectory in self.chains:
                runs.append(self._extend(trajectory, low[own], high[own], packed.entry[own]))
        self._constraint(packed[~is_step], names[~is_step])
        return [run for run in runs if len(run)]

    def _extend(self, trajectory: int, low: Ints, high: Ints, entries: Ints) -> Ints:
        """By as many of these steps as go on from its end without a gap."""
        chain, poses = self.chains[trajectory], self.poses
        end = chain.row[-1]
        onward = np.flatnonzero(high > poses.key[end])
        joined = low[onward] == np.append(poses.key[end], high[onward[:-1]])[: len(onward)]
        onward = onward[np.logical_and.accumulate(joined)]
        count, keys = len(onward), high[onward]
        rows = poses.append(
            count,
            key=keys,
            previous=np.append(end, len(poses) + np.arange(count))[:count],
            step=entries[onward],
            ordinal=poses.ordinal[end] + 1 + np.arange(count),
        )
        chain.append(count, index=index_of(keys), row=rows)
        return rows

    def _constraint(self, packed: Packed, names: Ints) -> None:
        before, self._loose, self.stranded = self._loose, names[:0], False
        if not len(packed):
            return
        new = ~np.isin(names, self.constraints.name) & ~self.store.barred(packed, names)
        (src, has_src), (dst, has_dst) = self.locate(packed.src), self.locate(packed.dst)
        self._loose, new = packed.entry[new & ~(has_src & has_dst)], new & has_src & has_dst
        columns = {
            "name": names,
            "entry": packed.entry,
            "kind": packed.kind,
            "src": src,
            "dst": dst,
        }
        self.stranded = len(self._loose) > len(before)
        self.constraints.append(int(new.sum()), **{k: v[new] for k, v in columns.items()})

    def packed(self, constraints: Ints) -> Packed:
        keys, table = self.poses.key, self.constraints
        ends = keys[table.src[constraints]], keys[table.dst[constraints]]
        return Packed(table.kind[constraints], *ends, table.entry[constraints])

    def constraint_factors(self, constraints: Ints) -> Factors:
        return self.calibration.applied(self.store.unpacked(self.packed(constraints)))

    def stepped(self, rows: Ints) -> tuple[Factors, Ints, Ints]:
        """The steps into these poses as they were told, and the rows at their two ends."""
        entries, told = self.poses.step[rows], self.store.rows()
        back, previous = told["src"][entries] > told["dst"][entries], self.poses.previous[rows]
        src, dst = np.where(back, rows, previous), np.where(back, previous, rows)
        kind, keys = np.full(len(rows), Kind.ODOMETRY), self.poses.key
        return self.store.unpacked(Packed(kind, keys[src], keys[dst], entries)), src, dst
