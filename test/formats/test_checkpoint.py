import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from teams import SECOND, abreast, among, closure, converge, planar, position, run

from cord_ros.errors import CordError
from cord_ros.formats.stored.checkpoint import StateStore
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.team import Team

SAMPLES = {version: Path(__file__).parent / f"state_v{version}" for version in (1, 2, 3)}


def drive(agent, metres, start=0, x=0.0):
    for k in range(metres + 1):
        agent.add_odometry((start + k) * SECOND, planar(x + k))


def mission():
    """Robot 1 is two metres to the left of robot 0, and has one false closure."""
    team = Team(range(2), Settings())
    for agent in team.agents.values():
        drive(agent, 20)
    abreast(team, 0, 1, [0, 10, 20])
    team.agents[1].add_factors(closure((1, 2), (1, 4), planar(30)))
    return converge(team)


def saved(agent, directory):
    store = StateStore(directory, agent.robot)
    store.flush(agent)
    store.close()
    return store.path


def resumed(agent, directory):
    store = StateStore(directory, agent.robot)
    assert store.restore(agent)
    store.close()
    return agent


@pytest.mark.parametrize("stored_again", [False, True])
@pytest.mark.parametrize("version", SAMPLES)
def test_the_stored_sample_of_each_format_opens_whole(version, stored_again, tmp_path):
    shutil.copytree(SAMPLES[version], tmp_path, dirs_exist_ok=True)
    if stored_again:
        store = StateStore(tmp_path, 1)
        store.restore(agent := Robot(1))
        store.flush(agent)
        assert store._db.execute("PRAGMA user_version").fetchone() == (3,)
        store.close()
    agent = resumed(Robot(1), tmp_path)
    path, status = agent.trajectory(), agent.status()
    np.testing.assert_allclose(path.poses, [planar(k, 2) for k in range(21)], atol=1e-6)
    assert list(path.stamps) == [k * SECOND for k in range(21)]
    assert (len(agent.factors()), status.kept, status.rejected, status.frame_robot) == (24, 3, 1, 0)
    np.testing.assert_allclose(agent.correction(), planar(0, 2), atol=1e-6)


@pytest.mark.parametrize("odometry_goes_on_from", [0.0, 20.0])
def test_a_robot_resumes_and_rejoins_whether_or_not_its_odometry_restarted(
    odometry_goes_on_from, tmp_path
):
    team = mission()
    saved(team.agents[1], tmp_path)
    agent = resumed(team.boot(1), tmp_path)
    drive(agent, 5, start=100, x=odometry_goes_on_from)
    run(team, 5)
    converge(team)
    np.testing.assert_allclose(position(team, 1, 126), [25, 2, 0], atol=1e-4)
    np.testing.assert_allclose(
        agent.correction() @ planar(odometry_goes_on_from + 5), planar(25, 2), atol=1e-4
    )
    assert [a.status().kept for a in team.agents.values()] == [3, 3]


def test_measurements_are_stored_at_every_flush_even_when_the_estimate_is_not(tmp_path):
    agent, store = Robot(0), StateStore(tmp_path, 0)
    for start in (0, 1500, 1510):
        drive(agent, 1499 if start == 0 else 9, start, x=start)
        store.flush(agent)
    store.close()
    np.testing.assert_allclose(
        resumed(Robot(0), tmp_path).trajectory().poses, agent.trajectory().poses, atol=1e-6
    )


def test_a_full_disk_is_reported_and_the_next_flush_makes_up_for_it(tmp_path):
    agent, store = Robot(0), StateStore(tmp_path, 0)
    drive(agent, 5)
    store.flush(agent)
    store._db.execute("PRAGMA max_page_count = 1")  # SQLite's own way to run out of space
    drive(agent, 900, start=6, x=6)
    with pytest.raises(CordError, match=r"cannot write .*robot_0.*full"):
        store.flush(agent)
    store._db.execute("PRAGMA max_page_count = 100000")
    store.flush(agent)
    store.close()
    assert len(resumed(Robot(0), tmp_path).factors()) == 906


@pytest.mark.parametrize("version", SAMPLES)
def test_damage_anywhere_is_reported_or_harmless_and_the_file_is_left_alone(version, tmp_path):
    good, refused = (SAMPLES[version] / "robot_1.sqlite3").read_bytes(), 0
    path = tmp_path / "robot_1.sqlite3"
    flipped = [
        good[:at] + bytes([good[at] ^ 0x55]) + good[at + 1 :] for at in range(0, len(good), 97)
    ]
    for damaged in [*flipped, good[: len(good) // 2], b"not a database" * 100]:
        path.write_bytes(damaged)
        try:
            assert len(resumed(Robot(1), tmp_path).factors()) == 24
        except CordError as error:
            refused += "robot_1.sqlite3" in str(error)
            assert path.read_bytes() == damaged
    assert refused > 10


def test_a_newer_format_and_a_file_in_use_are_refused(tmp_path):
    store = StateStore(tmp_path, 0)
    with pytest.raises(CordError, match="another node is using it"):
        StateStore(tmp_path, 0)
    store.close()
    db = sqlite3.connect(store.path)
    db.execute("PRAGMA user_version = 4")
    db.close()
    with pytest.raises(CordError, match="newer cord_ros"):
        StateStore(tmp_path, 0)


@pytest.mark.parametrize("version", SAMPLES)
def test_a_robot_of_an_earlier_format_goes_on_with_its_trajectory(version, tmp_path):
    shutil.copytree(SAMPLES[version], tmp_path, dirs_exist_ok=True)
    drive(agent := resumed(Robot(1), tmp_path), 5, start=100, x=20.0)
    among([agent, fresh := Robot(5)], 60)
    assert len(agent.trajectory().indices) == 27 and not any(agent.status().faults.values())
    assert len(np.unique(fresh.overview.team().keys[fresh.overview.team().robot == 1] >> 32)) == 1


def test_each_new_mission_keeps_the_whole_earlier_state_in_a_file_of_its_own(tmp_path):
    store, kept = StateStore(tmp_path, 0), []
    store.restore(agent := Robot(0))
    for metres in (3, 400):
        drive(agent, metres)
        agent.new_mission()
        store.flush(agent)
        kept.append(store.archived)
    assert store.path.stat().st_size < kept[1].stat().st_size / 2
    store.close()
    agent = resumed(Robot(0), tmp_path)
    assert (agent.mission, len(agent.factors())) == (2, 0)
    for path, steps in zip(kept, (3, 400)):
        path.replace(store.path)
        assert len(resumed(Robot(0), tmp_path).factors()) == steps


def test_a_teammate_s_reset_leaves_the_state_file_and_stays_out_after_a_restart(tmp_path):
    team, store = mission(), StateStore(tmp_path, 1)
    store.restore(agent := team.agents[1])
    team.agents[0].reset()
    run(team, 60)
    store.flush(agent)
    store.close()
    agent = resumed(Robot(1), tmp_path)
    assert len(agent.trajectory().indices) == 21 and len(agent.factors()) == 21
    assert agent.remember().facts["gone"]["robot"].tolist() == [0]
    store.archived.replace(store.path)
    assert len(resumed(Robot(1), tmp_path).factors()) == 24


def test_a_full_disk_at_a_new_mission_loses_neither_state(tmp_path):
    store = StateStore(tmp_path, 0)
    store.restore(agent := Robot(0))
    drive(agent, 5)
    agent.new_mission()
    drive(agent, 900)
    store._db.execute("PRAGMA max_page_count = 1")
    with pytest.raises(CordError, match="full"):
        store.flush(agent)
    store._db.execute("PRAGMA max_page_count = 100000")
    store.flush(agent)
    store.close()
    assert len(resumed(Robot(0), tmp_path).factors()) == 900
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "robot_0.1.sqlite3",
        "robot_0.sqlite3",
    ]
