"""Input either fits the machine, or is refused at once."""

import gzip
import os
import resource
import subprocess
import sys

import pytest
from cli.commands import cord, solve
from formats.jrl_samples import parting, written

from cord_ros.formats.results.write import whole_folder, write_file


@pytest.mark.parametrize("packed", [False, True])
def test_a_file_too_large_for_the_memory_is_refused_with_a_sentence(packed, tmp_path):
    path = tmp_path / "large.g2o"
    if packed:
        path.write_bytes(50 * gzip.compress(b"# a comment\n" * 2**20, 1))
    else:
        path.write_text("# a comment\n" * 1000)
        os.truncate(path, 500 * 2**20)
    run = subprocess.run(
        [sys.executable, "-m", "cord_ros.cli.main", "solve", path, "--out", tmp_path / "out"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2),
        capture_output=True,
        text=True,
        check=False,
    )
    assert run.returncode == 1 and "GB are free" in run.stderr and "Traceback" not in run.stderr


@pytest.mark.parametrize("command", ["solve", "team"])
def test_more_robots_than_one_machine_can_run_are_refused(command, tmp_path, capsys):
    assert cord(command, "grid", "--robots", 1024, "--poses", 2, "--out", tmp_path) == 1
    assert "one machine can run 128 robots" in capsys.readouterr().err


@pytest.mark.parametrize("radio", [[], ["--radio", "wifi"]])
def test_a_mission_of_six_poses_in_six_days_takes_few_ticks(radio, tmp_path):
    report, graph = solve(tmp_path / "out", written(tmp_path, parting(6, 86400)), *radio)
    assert report["converged"] and report["ticks"] < 10_000 and len(graph.keys) == 14


def test_real_nodes_are_not_left_to_play_for_days(tmp_path, capsys):
    assert cord("team", written(tmp_path, parting(6, 86400)), "--out", tmp_path / "out") == 1
    assert "would play for 6.0 days" in capsys.readouterr().err


def test_a_folder_gets_its_name_only_once_it_is_whole(tmp_path):
    with whole_folder(tmp_path / "saved") as draft:
        write_file(draft / "first", "text")
        assert [path.name[0] for path in tmp_path.iterdir()] == ["."]
    with pytest.raises(KeyboardInterrupt), whole_folder(tmp_path / "other") as draft:
        write_file(draft / "first", "text")
        raise KeyboardInterrupt
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]
