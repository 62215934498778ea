import numpy as np
import pytest
from teams import (
    abreast,
    closure,
    converge,
    distance,
    fed,
    line,
    optimum,
    planar,
    position,
    run,
    side_by_side,
)

from cord_ros.formats.checkpoint import StateStore
from cord_ros.graph.keys import robot_of
from cord_ros.settings import Settings
from cord_ros.emulation.links import LinkProfile
from cord_ros.sim.mission import reports_of
from cord_ros.sim.scenarios import scenario
from cord_ros.sim.team import Team
from cord_ros.team.agent import Agent
from cord_ros.views import LinkState

GRID = scenario("grid", 4, 27)
DEAD = LinkProfile(loss=1.0)


def link_state(team, a, b):
    return next(link.state for link in team.agents[a].links() if link.robot == b)


def test_losing_the_robot_that_defined_the_frame_does_not_move_the_map():
    team = converge(fed(GRID))
    others = GRID.keys[robot_of(GRID.keys) > 0]
    before = team.poses(others)
    del team.agents[0]
    run(team, 200)
    team.agents[3].add_factors(line(3, 50, 26))
    run(team, 30)
    converge(team)
    np.testing.assert_allclose(team.poses(others), before, atol=0.02)
    assert "robot 0, which is silent" in team.agents[1].status().waiting_for


def test_a_latecomer_adopts_the_teams_frame_even_with_a_lower_id():
    team = Team([1, 2], Settings())
    for robot in (1, 2):
        team.agents[robot].add_factors(line(robot, 40))
    abreast(team, 1, 2, [0, 15, 30])
    run(team, 300)
    team.boot(0).add_factors(line(0, 40))
    abreast(team, 0, 1, [0, 15, 30])
    converge(team)
    np.testing.assert_allclose([position(team, r)[1] for r in range(3)], [-2, 0, 2], atol=1e-4)


def test_a_group_follows_its_member_into_a_better_frame():
    team = side_by_side(4)
    for robot in (1, 2):
        abreast(team, robot, robot + 1, [0, 15, 30])
    converge(team)
    abreast(team, 0, 3, [0, 15, 30], apart=6.0)
    converge(team)
    np.testing.assert_allclose([position(team, r)[1] for r in range(4)], [0, 2, 4, 6], atol=1e-4)


@pytest.mark.parametrize(
    ("forwards", "backwards", "state"),
    [
        (DEAD, DEAD, LinkState.SILENT),
        (LinkProfile(), DEAD, LinkState.ONE_WAY),
        (LinkProfile(delay=60), LinkProfile(delay=60), LinkState.SLOW),
    ],
)
def test_one_bad_link_does_not_stall_the_others(forwards, backwards, state):
    team = side_by_side(3)
    team.radios[1].overrides[2], team.radios[2].overrides[1] = forwards, backwards
    abreast(team, 0, 1, [0, 10])
    abreast(team, 1, 2, [0, 15, 30])
    run(team, 600)
    assert state in (link_state(team, a, 3 - a) for a in (1, 2) if team.agents[a].links())
    abreast(team, 0, 1, [39], apart=2.3)
    run(team, 60)
    assert position(team, 1, 39)[1] - position(team, 0, 39)[1] == pytest.approx(2.3, abs=0.03)


@pytest.mark.parametrize("delay", [50, 70])
def test_a_team_joined_by_a_slow_link_still_agrees(delay):
    team = side_by_side(4)
    team.radios[1].overrides[2] = team.radios[2].overrides[1] = LinkProfile(delay=delay)
    for robot in range(3):
        abreast(team, robot, robot + 1, [0, 15, 30])
    run(team, 1200)
    assert link_state(team, 1, 2) == LinkState.SLOW
    np.testing.assert_allclose([position(team, r)[1] for r in range(4)], [0, 2, 4, 6], atol=1e-2)


def test_a_slow_link_that_recovers_while_the_team_rests_is_paced_again():
    team = side_by_side(3)
    team.radios[1].overrides[2] = team.radios[2].overrides[1] = LinkProfile(delay=40)
    for robot in range(2):
        abreast(team, robot, robot + 1, [0, 15, 30])
    converge(team, limit=3000)
    assert link_state(team, 1, 2) == LinkState.SLOW
    for radio in team.radios.values():
        radio.overrides.clear()
    run(team, 250)
    assert link_state(team, 1, 2) == LinkState.LIVE


def test_a_paused_robot_holds_still_and_catches_up():
    team = fed(GRID, robust=False)
    run(team, 12)
    team.agents[2].paused = True
    before = team.agents[2].trajectory().poses
    run(team, 100)
    assert np.array_equal(team.agents[2].trajectory().poses, before)
    assert team.agents[0].step > team.agents[2].step + 10
    team.agents[2].paused = False
    assert distance(converge(team).poses(GRID.keys), optimum(GRID)) < 0.02


def test_the_others_rest_while_the_judge_of_a_closure_on_trial_is_paused():
    team = side_by_side(2)
    abreast(team, 0, 1, [0, 15, 30])
    converge(team).agents[0].add_factors(closure((0, 5), (1, 25), planar(0, 9)))
    run(team, 16)
    assert team.agents[0].status().waiting == 1
    team.agents[0].paused = True
    run(team, 300)
    assert team.agents[1].converged


def test_two_robots_with_one_id_are_reported_by_them_and_by_their_neighbour():
    agents = [Agent(robot, epoch=k + 1) for k, robot in enumerate([0, 1, 1])]
    for agent in agents:
        agent.add_factors(line(agent.robot, 10))
    agents[0].add_factors(closure((0, 5), (1, 5), planar(0, 2)))
    for _ in range(450):
        for packet in [packet for agent in agents for packet in agent.tick()]:
            for agent in agents:
                if agent.robot == packet.receiver:
                    agent.receive(packet)
    assert {agent.status().errors for agent in agents} == {
        ("two robots use the id 1: give each its own",)
    }


class Mission:
    """A growing graph, and everything that can go wrong with a team, at random."""

    def __init__(self, seed, directory):
        self.random, self.directory = np.random.default_rng(seed), directory
        self.graph = scenario("grid", 4, 27, seed)
        link = LinkProfile(jitter=int(self.random.integers(3)), loss=self.random.uniform(0, 0.3))
        self.team = Team(self.graph.robots, Settings(), link, seed)
        self.stores = {robot: StateStore(directory, robot) for robot in self.graph.robots}
        self.unsaved = {robot: [] for robot in self.graph.robots}
        self.everything = {robot: [] for robot in self.graph.robots}
        self.waiting = reports_of(self.graph, duration=10.0)
        self.crash(int(self.random.integers(4)))  # it joins late

    def crash(self, robot):
        if self.team.agents.pop(robot, None):
            self.stores.pop(robot).close()

    def restart(self, robot):
        """The front-end repeats what was not yet on disk, or all if the disk is lost too."""
        if robot in self.team.agents:
            return
        again = self.unsaved[robot]
        if self.random.random() < 0.3:
            (self.directory / f"robot_{robot}.sqlite3").unlink()
            again = self.unsaved[robot] = list(self.everything[robot])
        self.stores[robot] = StateStore(self.directory, robot)
        self.stores[robot].restore(self.team.boot(robot))
        for report in again:
            self.team.feed(report)

    def mishap(self):
        a, b = self.random.permutation(4)[:2].tolist()
        radios, kind = self.team.radios, self.random.integers(7)
        if kind == 0:
            self.crash(a)
        elif kind in (1, 2):
            for robot in range(4):
                self.restart(robot)
        elif kind == 3:
            for x in (a, b):
                for y in set(range(4)) - {a, b}:
                    radios[x].overrides[y] = radios[y].overrides[x] = DEAD
        elif kind == 4:
            radios[a].overrides[b] = DEAD
        elif kind == 5:
            radios[a].overrides[b] = LinkProfile(delay=70, jitter=30)
        else:
            self.heal()

    def heal(self):
        for radio in self.team.radios.values():
            radio.overrides.clear()

    def tick(self):
        while self.waiting and self.waiting[0].time <= self.team.ticks / 40:
            report = self.waiting.pop(0)
            self.unsaved[report.robot].append(report)
            self.everything[report.robot].append(report)
            if report.robot in self.team.agents:
                self.team.feed(report)
        self.team.tick()
        if self.team.ticks % 25 == 0:
            for robot, agent in self.team.agents.items():
                self.stores[robot].flush(agent)
                self.unsaved[robot].clear()


# 5 leaves the team swinging across its optimum; 35 restarts a robot into a round of its own.
@pytest.mark.parametrize("seed", [*range(10), 35, 36])
def test_once_faults_stop_the_team_reaches_the_fault_free_answer(seed, tmp_path):
    mission = Mission(seed, tmp_path)
    for _ in range(600):
        if mission.random.random() < 0.025:
            mission.mishap()
        mission.tick()
    mission.heal()
    for robot in range(4):
        mission.restart(robot)
    run(mission.team, 300)  # for what is still in the air, and for slow links to be timed again
    team, graph = converge(mission.team, limit=100), mission.graph
    assert distance(team.poses(graph.keys), converge(fed(graph)).poses(graph.keys)) < 0.03
    for robot, agent in team.agents.items():
        assert len(agent.factors()) == graph.factors.touching(robot).sum()
        assert not agent.status().errors
        mission.stores[robot].close()
