"""The laser front-end: real logs, places that must not merge, and what a robot pays."""

from __future__ import annotations

import contextlib
import heapq
import io
import json
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Bench
from benchmarks.harness.logs import excerpt, log_of, reported
from benchmarks.harness.referee import load_script
from cord_ros.cli.main import main
from cord_ros.factors.keys import MAX_ROBOTS, robot_of
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.graphs.read import read_graph
from cord_ros.formats.results.timeline import squares_after_fit
from cord_ros.formats.stored.saved_map import read_saved_map
from cord_ros.geometry import se3
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.laser.plane import Points, Pose
from cord_ros.settings import Settings
from cord_ros.sim.building import building, floor, twinned, wander
from cord_ros.sim.lidar import Rig, box, drive, route
from cord_ros.sim.mission import Report
from cord_ros.sim.survey import Survey
from cord_ros.sim.team import Team
from cord_ros.support.arrays import Floats

_FIGURES = ("rms", "relations_m", "revisits_m", "scans_missing")
_SCANS = 600  # a robot, in a generated building
_LIVE = 120  # seconds


def run(bench: Bench) -> None:
    parts = real_logs, long_loop, next_day, two_buildings, look_alikes, growth, live
    for part in parts[: 1 if bench.quick else None]:
        part(bench)


def scored(bench: Bench, name: str, reach: float, robots: int) -> dict[str, float]:
    """A real log, cut into so many robots, through `cord solve`."""
    bench.progress(f"{name}, {robots} robots, {reach:g} m")
    trial, log = load_script(bench, "laser_trial"), bench.path(f"laser/{name}.clf.bz2")
    relations = bench.path("laser/aces.relations") if name == "aces" else None
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        bag, out = Path(folder, "bag"), Path(folder, "out")
        trial.write_bag(log, bag, robots, reach)
        started = time.process_time()
        main(["solve", str(bag), "--out", str(out)])
        seconds = time.process_time() - started
        corrected = bench.path(f"laser/{name}-corrected.log.gz")
        score: dict[str, float] = trial.score(log, out, corrected, relations, robots)
        parts = len(json.loads((out / "report.json").read_text())["parts"])
    return score | {"parts": parts, "seconds": seconds}


def real_logs(bench: Bench) -> None:
    rows, cases = [], list(product(("aces", "intel"), (12.0, 3.5), (3, 2, 4)))
    for name, reach, robots in cases[: 1 if bench.quick else None]:
        score = scored(bench, name, reach, robots)
        figures = [f"{score[key]:.3f}" if key in score else None for key in _FIGURES]
        rows.append(
            [name, f"{reach:g}", robots, *figures, score["parts"], f"{score['seconds']:.0f}"]
        )
    header = ["Log", "Range", "Robots", "RMS", "Relations", "Revisits", "Missing", "Parts", "CPU s"]
    bench.table("Real logs, in metres", header, rows)


def long_loop(bench: Bench) -> None:
    """The robot ends about 2 m from its start, facing the other way."""
    bench.progress("fr-clinic")
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        main(["solve", str(bench.path("laser/fr-clinic_robotlaser.clf.bz2")), "--out", out])
        first, last = np.loadtxt(Path(out, "scans_robot0.tum"))[[0, -1], 1:3]
    row = ["fr-clinic", f"{np.linalg.norm(last - first):.1f}"]
    bench.table("A long loop, in metres", ["Log", "From the first scan to the last"], [row])


def next_day(bench: Bench) -> None:
    """Each log is cut into two robots, and each of those is one day."""
    trial, rows = load_script(bench, "laser_trial"), []
    for name in ("intel", "aces"):
        bench.progress(f"{name} on two days")
        log, truth = (bench.path(f"laser/{name}{end}") for end in (".clf.bz2", "-corrected.log.gz"))
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            bag, first, second = (Path(folder, part) for part in ("bag", "first", "second"))
            trial.write_bag(log, bag, 2)
            main(["solve", str(bag), "--topic", "/robot1=none", "--out", str(first)])
            today = ["--topic", "/robot0=none", "--topic", "/robot1=0", "--prior-map", str(first)]
            main(["solve", str(bag), *today, "--out", str(second)])
            parts = len(json.loads((second / "report.json").read_text())["parts"])
            errors = _in_first_frame(trial, log, truth, [first, second])
            moved = _moved(read_saved_map(str(first)), read_graph(second / "result.g2o"))
        rows.append([name, parts == 1, *(f"{metres:.3f}" for metres in (*errors, moved))])
    header = ["Log", "Joined", "RMS, first day", "Second day", "Old poses moved"]
    bench.table("With the first day as the prior map, in metres", header, rows)


def _in_first_frame(trial: Any, log: Path, corrected: Path, days: list[Path]) -> list[float]:
    """Each day's RMS from the corrected log, after a rigid fit of the first day alone."""
    _, poses, seen = trial.read_log(corrected)
    true = {np.round(ranges[:180] * 100).tobytes(): pose[:2] for ranges, pose in zip(seen, poses)}
    pairs = []
    for day, scans in zip(days, np.array_split(trial.read_log(log)[2], 2), strict=True):
        ours, names = np.loadtxt(day / "scans_robot0.tum"), np.round(scans[:, :180] * 100)
        found = [(p[1:4], true.get(n.tobytes())) for p, n in zip(ours, names, strict=True)]
        pairs.append(np.array([(p, [*q, 0]) for p, q in found if q is not None]).swapaxes(0, 1))
    fit = se3.fit(*pairs[0])
    misses = (ours @ fit[:3, :3].T + fit[:3, 3] - theirs for ours, theirs in pairs)
    return [float(np.sqrt((miss**2).sum(axis=1).mean())) for miss in misses]


def _moved(prior: PriorMap, graph: PoseGraph) -> float:
    """RMS, as a robot holds them: results repeat the saved poses."""
    today = graph.factors[graph.factors.teller < MAX_ROBOTS]
    team = Team([0], Settings(), prior=prior)
    team.feed(Report(0, 0, today))
    while not team.ticks or not team.converged:
        team.tick()
    held = team.agents[0].overview.saved()
    assert held is not None
    shifts = (held.poses_of(prior.keys) - prior.poses)[:, :3, 3]
    return float(np.sqrt((shifts**2).sum(axis=1).mean()))


def _play(survey: Survey, drives: Iterable[Iterable[Report]]) -> Survey:
    for report in heapq.merge(*drives, key=lambda report: report.time):
        survey.feed(report)
    survey.finish()
    return survey


def _between(survey: Survey) -> int:
    """Closures between robot 0 and the others, kept or not."""
    closures = survey.team.agents[0].closures()
    return int((robot_of(closures.src) != robot_of(closures.dst)).sum())


def _merged(survey: Survey) -> bool:
    return any(
        a.status().frame == b.status().frame
        for a, b in combinations(survey.team.agents.values(), 2)
    )


def two_buildings(bench: Bench) -> None:
    rows = []
    for reach in (12.0, 3.5):
        bench.progress(f"two buildings, {reach:g} m")
        drives = [log_of(bench, name, reach, robot) for robot, name in enumerate(("intel", "aces"))]
        survey = _play(Survey((0, 1), (0, 1), Settings()), drives)
        rows.append([f"{reach:g}", _between(survey), _merged(survey)])
    bench.table("One robot in intel and one in aces", ["Range", "Closures between", "Merged"], rows)


def _twins(seed: int, boxes: int, robots: int = 2) -> tuple[Points, list[list[Pose]]]:
    random = np.random.default_rng(seed)
    plan = twinned(floor(2, 3, random), boxes, random)
    return plan.walls, [wander(plan, 2 * _SCANS, random) for _ in range(robots)]


def look_alikes(bench: Bench) -> None:
    corridor = box(-500 - 1j, 500 + 1j), [route([0j, 60], Rig()), route([140, 80], Rig())]
    scenes = {"bare corridor": [corridor]}
    for robots, seeds in ((2, 5), (3, 2)):
        for boxes in (4, 0):
            cases = [_twins(seed, boxes, robots) for seed in range(seeds)]
            scenes[f"symmetric, {boxes} odd boxes, {robots} robots"] = cases
    rows = []
    for name, cases in scenes.items():
        for seed, (walls, routes) in enumerate(cases):
            bench.progress(name)
            drives = [
                reported(drive(robot, walls, poses, Rig(), seed))
                for robot, poses in enumerate(routes)
            ]
            survey = _play(Survey(range(len(routes)), range(len(routes)), Settings()), drives)
            error = f"{_error(survey, routes):.3f}"
            rows.append([name, seed, _between(survey), _merged(survey), error])
    bench.table(
        "Places that look alike", ["Place", "Seed", "Closures between", "Merged", "RMS"], rows
    )


def _error(survey: Survey, routes: list[list[Pose]]) -> float:
    """RMS from the truth, with one fit for each map."""
    maps: dict[int, list[tuple[Floats, Floats]]] = defaultdict(list)
    for robot, agent in survey.team.agents.items():
        path = agent.trajectory()
        true = [routes[robot][round((t / 1e9 - 1) * Rig.rate)].matrix() for t in path.stamps]
        maps[agent.status().frame] += zip(path.poses, true)
    places: list[Floats] = [np.array(pairs)[:, :, :3, 3] for pairs in maps.values()]
    squares = [squares_after_fit(pairs[:, 0], pairs[:, 1]) for pairs in places]
    return float(np.sqrt(np.concatenate(squares).mean()))


def growth(bench: Bench) -> None:
    """At the robots' own rate of ticks, as the back-end rations its work by them."""
    rows, settings = [], Settings()
    for scans in (_SCANS, 3 * _SCANS, 10 * _SCANS, 30 * _SCANS):
        bench.progress(f"a building for {scans} scans a robot")
        made, survey = building(2, scans), Survey((0, 1), (0, 1), settings, pace=settings.rate)
        before = np.zeros(2)
        for report in reported(made.entries()):
            if report.time < (scans - _SCANS / 2) / Rig.rate:
                before = _spent(survey)
            survey.feed(report)
        costs = [f"{1e3 * seconds / _SCANS:.1f}" for seconds in _spent(survey) - before]
        sent = max(survey.team.bytes_sent.values()) / scans * Rig.rate / 1e3
        survey.finish()
        sizes = [len(made.floor.centres), len(survey.frontends[0].atlas.submaps)]
        rows.append([scans, *sizes, *costs, f"{sent:.2f}", f"{_error(survey, made.routes):.3f}"])
    header = ["Scans a robot", "Rooms", "Submaps", "Front-end", "Back-end", "kB/s", "RMS"]
    bench.table("Two robots in a generated building: ms a scan in the last minute", header, rows)


def _spent(survey: Survey) -> Floats:
    return np.array([survey.cpu_seconds, sum(survey.team.cpu_seconds.values())])


def live(bench: Bench) -> None:
    """Each node maps on its own."""
    from benchmarks.harness.feeding import costs  # only this part needs ROS

    bench.progress("live nodes")
    rig, random = Rig(beams=720, rate=10.0), np.random.default_rng(0)
    plan = floor(4, 3, random)
    made = drive(0, plan.walls, wander(plan, int(_LIVE * rig.rate), random, rig), rig)
    drives = {
        "The Intel log": excerpt(log_of(bench, "intel", 12.0), _LIVE),
        "720 beams at 10 Hz": list(reported(made)),
    }
    measured = costs([({}, reports) for reports in drives.values()])
    rows = [[name, f"{share:.0%}", round(mb)] for name, (share, mb) in zip(drives, measured)]
    bench.table("A live node", ["Scans", "Share of a core", "MB"], rows)
