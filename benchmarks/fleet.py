"""A fleet over weeks: random swaps and resets, mission after mission, and the cost of the key."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.harness import Bench, fleet
from benchmarks.harness.nodes import live_team, megabytes
from benchmarks.harness.referee import load_referee
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.frontends import messages
from cord_ros.robot import Robot
from cord_ros.ros.conversions import make
from cord_ros.ros.runner.console import Console
from cord_ros.ros.runner.live import LiveTeam
from cord_ros.settings import Settings
from cord_ros.sim.mission import reports_of
from cord_ros.sim.scenarios import scenario

_ROBOTS, _POSES = 2, 1000
_MISSION = "cosmo/ntu_r3_02_d02_n04_n13_wifi.jrl.gz"


def run(bench: Bench) -> None:
    missions(bench)
    key(bench)
    seeds, failures = 10 if bench.quick else 1000, []
    for seed in range(seeds):
        bench.progress(f"seed {seed}")
        if complaints := fleet.survive(seed):
            failures.append([seed, ", ".join(complaints)])
    bench.note(f"{seeds - len(failures)} of {seeds} seeds end as they should.")
    bench.table("Failures", ["Seed", "What is wrong"], failures)


def missions(bench: Bench) -> None:
    graph, count, rows = scenario("grid", _ROBOTS, _POSES), 4 if bench.quick else 50, []
    with (
        tempfile.TemporaryDirectory() as folder,
        live_team(graph, [], Settings(), state_directory=folder) as (team, nodes, node),
    ):
        for number in range(1, count + 1):
            bench.progress(f"mission {number}")
            sent = _play(team, graph)
            size = (Path(folder) / "robot_0.sqlite3").stat().st_size
            rows.append([number, round(size / 1e3), round(megabytes(nodes[0])), round(sent / 1e3)])
            Console(node, f"/robot{number % _ROBOTS}").new_mission()
            team.wait(lambda: not any(status.poses for status in team.statuses), 30)
    header = ["Mission", "State file (kB)", "Memory (MB)", "Sent by the team (kB)"]
    bench.table(f"{_ROBOTS} nodes of {_POSES} poses", header, [*rows[:3], *rows[-2:]])


def _play(team: LiveTeam, graph: PoseGraph) -> int:
    """Returns the bytes sent until the team is at rest."""
    for report in reports_of(graph):
        assert report.factors is not None
        message = messages.factors_to_message(make, report.factors)
        team.remotes[report.robot].send("factors", message)

    def rests() -> bool:
        joined = len({status.frame for status in team.statuses}) == 1
        return joined and all(s.converged and s.poses == _POSES for s in team.statuses)

    team.wait(rests, 60)
    sent = sum(status.bytes_sent for status in team.statuses)
    team.wait(lambda: False, 1.1)  # the state is stored once a second
    return sent


def key(bench: Bench) -> None:
    referee, rows = load_referee(bench), []
    mission = referee.read_jrl(bench.path(_MISSION), False)
    seeds = range(1 if bench.quick else 4)
    totals = {None: [0.0, 0.0], b"a team key": [0.0, 0.0]}
    for seed in seeds:
        for secret, total in totals.items():
            bench.progress(f"key, seed {seed}")
            _, sent, cpu = referee.play(mission, partial(Robot, key=secret), seed)
            total[:] = total[0] + sent, total[1] + cpu
    for secret, (sent, cpu) in totals.items():
        rows.append(["yes" if secret else "no", sent / 1e6 / len(seeds), cpu / len(seeds)])
    bench.table("ntu on Wi-Fi", ["Key", "MB", "Busiest robot's CPU (s)"], rows)
