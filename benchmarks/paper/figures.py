"""The paper's performance profiles, and its plot of mass and energy."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy import sparse

from benchmarks.harness import Bench, Run
from benchmarks.harness.plots import panels
from benchmarks.paper import quoted
from benchmarks.paper.tables import SOLVED, Runs, profile_ticks
from cord_ros.factors.keys import robot_of
from cord_ros.solver.published_hessian import published_hessian

_STEADY_MASS = 1e-3


def profiles(bench: Bench, by_metric: dict[str, Runs]) -> None:
    ticks = profile_ticks(bench)
    rows = []
    with panels(bench, "profiles", list(by_metric), "datasets solved (%)") as axes:
        for panel, (metric, by_method) in zip(axes, by_metric.items()):
            for method, runs in by_method.items():
                solved = [run.ticks_to(SOLVED * run.gaps[0]) for run in runs]
                when = np.array([np.inf if tick is None else tick for tick in solved])
                share = (when <= np.arange(ticks + 1)[:, None]).mean(axis=1)
                panel.plot(100 * share, drawstyle="steps-post", label=method)
                panel.set_ylim(-3, 103)
                rows.append([f"{method}, {metric}", *solved, f"{share[1:].sum():.0f}"])
    header = ["Method", *(run.case.name for run in runs), "Area"]
    bench.table(f"Tick at which each dataset is solved, within {ticks}", header, rows)
    areas = " and ".join(f"{area} for {method}" for method, area in quoted.PROFILE_AREAS.items())
    bench.note(f"The paper's chordal areas, over 1000 ticks and seven datasets, are {areas}.")


class Energy:
    """Watches chordal runs, and works out the team's block-diagonal mass from outside."""

    def __init__(self) -> None:
        self._changes: dict[str, list[float]] = defaultdict(list)
        self._excess: dict[str, list[float]] = defaultdict(list)
        self._mass = sparse.csr_matrix((0, 0))

    def watch(self, run: Run) -> None:
        case, team = run.case, run.team
        if not team.ticks:  # the first tick only sends
            return
        at = case.problem.linearise(team.poses(case.graph.keys))
        hessian = published_hessian(case.problem, at, np.ones(len(at.chi2))).tocoo()
        owner = np.repeat(robot_of(case.graph.keys), 6)
        hessian.data *= owner[hessian.row] == owner[hessian.col]
        mass = hessian.tocsr()
        if team.ticks > 1:
            change = np.linalg.norm((mass - self._mass).data) / np.linalg.norm(mass.data)
            self._changes[case.name].append(float(change))
        self._mass = mass
        # The force is the gradient of half the chordal cost, so that half is the potential.
        kinetic = sum(agent.kinetic_energy() for agent in team.agents.values())
        self._excess[case.name].append((2.0 * kinetic + run.costs[-1]) / case.optimum - 1.0)

    def report(self, bench: Bench) -> None:
        rows = []
        titles = ["relative change of the mass", "(E - E*) / E*"]
        with panels(bench, "energy", titles, "") as axes:
            for name, changes in self._changes.items():
                excess = np.array(self._excess[name])
                axes[0].semilogy(2 + np.arange(len(changes)), changes)
                axes[1].semilogy(1 + np.arange(len(excess)), excess, label=name)
                steady = np.mean(np.less(changes, _STEADY_MASS))
                rises = np.diff(excess).clip(min=0.0)
                largest = [f"{part.max():.0e}" for part in (rises[:10], rises[10:])]
                rows.append([name, f"{steady:.0%}", *largest])
        header = ["Dataset", "Steps that change the mass by under 0.1%"]
        header += ["Largest rise of E / E*, first 10 steps", "Later"]
        bench.table("Mass and energy", header, rows)
