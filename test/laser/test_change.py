"""The grid that a planner gets, in a building that changes and has other robots in it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from laser.scenes import QUICK, reports, submap_of

from cord_ros.factors.keys import make_keys
from cord_ros.frontends.intake import start_prior
from cord_ros.laser.mapping import codec
from cord_ros.laser.mapping.canvas import Canvas
from cord_ros.laser.mapping.grid import FREE, OCCUPIED, UNKNOWN, Grid, draw
from cord_ros.laser.plane import Pose
from cord_ros.settings import Settings
from cord_ros.sim.lidar import box, route
from cord_ros.sim.survey import Survey
from cord_ros.support.work import finish

# A hall with a cupboard, and a side room behind a door of 1 m.
OPEN = np.vstack(
    [
        box(-4 - 2j, 4 + 4j),
        box(-4 + 2j, -0.5 + 2.1j),
        box(0.5 + 2j, 4 + 2.1j),
        box(2 - 2j, 3 - 1.4j),
    ]
)
SHUT = np.vstack([OPEN, box(-0.5 + 2.03j, 0.5 + 2.07j)])


def doorway(placed, origin=0j):
    """The metres of its width through which a straight line meets no wall."""
    grid = finish(draw(placed))
    lines = np.arange(-0.475, 0.5, 0.05)[:, None] + 1j * np.arange(1.8, 2.3, 0.02) - origin
    return 0.05 * (grid.cells[grid.indices(lines.ravel())] != OCCUPIED).reshape(20, -1).all(1).sum()


def test_two_later_submaps_outweigh_any_number_of_earlier_ones():
    shut, opened = (submap_of(walls, route([-3 + 0j, 3], QUICK)) for walls in (SHUT, OPEN))
    assert doorway([shut] * 20 + [opened]) == 0
    assert doorway([shut] * 20 + [opened] * 2) >= 0.7
    assert doorway([opened] * 20 + [shut] * 2) == 0


def test_a_patrol_adds_nothing_until_a_door_opens_or_shuts():
    poses = route([-3 + 0j, 3] * 14, QUICK)
    shut, opened = (reports(0, walls, poses) for walls in (SHUT, OPEN))
    survey, lap = Survey([0], [0], Settings()), len(poses) // 14
    frontend, agent = survey.frontends[0], survey.team.agents[0]

    def size_after(drive, first, last):
        for report in drive[first * lap : last * lap]:
            survey.feed(report)
        return len(frontend.atlas.submaps), len(agent.trajectory().indices)

    mapped = size_after(shut, 0, 5)
    assert size_after(shut, 5, 7) == mapped and frontend.patrolling
    assert "adds nothing to the map until it finds something new" in frontend.notes[0]
    assert size_after(opened, 7, 10) > mapped and doorway(frontend.placed(), -3) >= 0.7
    size_after(shut, 10, 14)
    assert doorway(frontend.placed(), -3) == 0
    assert abs(frontend.place().at - 3 - poses[14 * lap - 1].at) < 0.1
    assert not agent.status().faults and not agent.status().rejected


def team_of(*drives):
    survey = Survey([0, 1], [0, 1], Settings(), pace=10)
    for robot, (_, poses) in enumerate(drives):
        survey.team.agents[robot].add_factors(start_prior(make_keys(robot, 0), poses[0].matrix()))
    heard = [reports(robot, walls, poses) for robot, (walls, poses) in enumerate(drives)]
    for report in sorted(heard[0] + heard[1], key=lambda report: report.time):
        survey.feed(report)
    survey.finish()
    return survey


def test_a_parked_teammate_is_no_wall():
    spot = 1j
    parked, passing = [Pose(spot)] * 60, route([-3 - 0.5j, 3 - 0.5j] * 2, QUICK)
    body = box(spot - 0.15 - 0.15j, spot + 0.15 + 0.15j)
    survey = team_of((SHUT, parked), (np.vstack([SHUT, body]), passing))

    def cells_there(placed):
        x, y, _ = finish(draw(placed)).walls().T
        return (abs(x + 1j * y - spot) < 0.35).sum()

    assert cells_there(list(survey.frontends[1].atlas.placed().values())) > 5
    assert [cells_there(frontend.placed()) for frontend in survey.frontends.values()] == [0, 0]


def test_teammates_with_known_starts_are_in_each_other_s_grids_without_a_closure():
    survey = team_of((SHUT, route([-3 + 0j, 0], QUICK)), (OPEN + 40, route([37 + 0j, 40], QUICK)))
    for robot, frontend in survey.frontends.items():
        grid = finish(draw(frontend.placed()))
        assert (grid.cells[grid.indices(np.array([-1 + 0j, 39]))] == FREE).all()
        assert not survey.team.agents[robot].status().kept


def test_the_canvas_holds_the_robot_and_seldom_changes():
    canvas, bounds = Canvas(), set()
    for metres in range(1, 200):
        drawn = Grid(np.full((20, 20 * metres), FREE, np.int8), 0.35 - 0.5j, 0.05)
        grid = canvas.framed(drawn, robot := metres + 2j)
        left, right, bottom, top = grid.extent
        assert left < 0 and right >= robot.real + 3 and bottom <= -1 and top >= robot.imag + 3
        bounds.add(grid.extent)
    assert len(bounds) < 15
    assert grid.cells[grid.indices(np.array([0.33, 0.37]) - 0.47j)].tolist() == [UNKNOWN, FREE]
    assert (grid.cells == FREE).sum() == drawn.cells.size
    small = Grid(np.zeros((20, 20), np.int8), 0j, 0.05)
    assert canvas.framed(small, 0j).cells.shape[1] < 500
    assert canvas.framed(small, 1e6 + 1e6j).cells.size <= 64e6


def test_a_submap_with_the_second_tag_opens_and_is_written_the_same():
    data = (Path(__file__).parents[1] / "formats/submap_L2").read_bytes()
    submap = codec.decode(data)
    assert (submap.generation, submap.stops) == (7, (0.5 - 1j,))
    assert doorway([(submap, Pose())]) == 0 and len(submap.surface.points) > 200
    again = codec.decode(codec.encode(submap))
    assert (again.generation, again.stops, again.bits) == (7, submap.stops, submap.bits)
    with pytest.raises(ValueError, match="too large"):
        codec.decode(codec.encode(replace(submap, stops=(complex("nan"),))))
