"""What was written against a release keeps working."""

import json
from pathlib import Path

import pytest
from released.interface import interface

from cord_ros.cli.main import main

HERE = Path(__file__).parent


@pytest.mark.parametrize("release", sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def test_nothing_of_a_released_interface_is_gone_or_changed(release):
    today = interface()
    for kind, facts in json.loads(release.read_text()).items():
        assert facts and [fact for fact in facts if fact not in today[kind]] == []


def test_a_bag_of_cd8669f_gives_the_files_and_the_cost_that_it_did(tmp_path):
    assert main(["solve", str(HERE / "bag_cd8669f"), "--out", str(tmp_path)]) == 0
    files = {"map.png", "report.json", "result.g2o", "robot0.tum", "robot1.tum", "trace.csv"}
    assert {path.name for path in tmp_path.iterdir()} >= files
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["cost"] == pytest.approx(14.258125, rel=1e-6)
    part = {"first_id": ord("a") << 56, "poses": 16, "robots": [0, 1]}
    expected = {"converged": True, "robots": [0, 1], "poses": 16, "factors": 19, "faults": {}}
    assert report.items() >= (expected | {"parts": [part], "rejected": []}).items()
    assert report.keys() >= {"ticks", "bytes_sent", "settings"}
    trace = (tmp_path / "trace.csv").read_text()
    assert trace.startswith("tick,cost,kinetic,potential,total,bytes_sent\n")
