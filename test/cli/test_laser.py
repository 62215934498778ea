"""`cord solve` on scans."""

import numpy as np
import pytest
import yaml
from cli.commands import cord, solve
from laser.scenes import QUICK, ROUND, reports, rooms, tour

from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import Kind
from cord_ros.formats.bags.bag import BagWriter
from cord_ros.formats.bags.message_types import make
from cord_ros.formats.bags.recording import Recording
from cord_ros.formats.results.timeline import squares_after_fit
from cord_ros.frontends import messages
from cord_ros.frontends.laser_scan import scan_to_message
from cord_ros.frontends.mounts import mounts_to_message
from cord_ros.frontends.settings import FrontendSettings
from cord_ros.sim.lidar import Rig

TOURS = [tour(ROUND[:4]), tour(ROUND[3::-1])]
ASKEW = Rig(
    np.array([[0, 1, 0, 0.2], [1, 0, 0, 0], [0, 0, -1, 0.3], [0, 0, 0, 1.0]]), 240, rate=2.5
)


def write_bag(path, scans=("scan",), closure=False, mounts=("/tf_static",) * 2, robots=(0, 1)):
    with BagWriter(path) as bag:
        for robot in robots:
            rig, base, laser = [QUICK, ASKEW][robot], f"r{robot}/base_link", f"r{robot}/laser"
            mount = mounts_to_message(make, [(base, laser, rig.mount)])
            bag.write_message(mounts[robot], 10**9, mount)
            for report in reports(robot, rooms().walls, TOURS[robot], rig):
                stamp = report.laser.stamp
                for topic in scans:
                    scan = scan_to_message(make, report.laser, laser)
                    bag.write_message(f"/r{robot}/{topic}", stamp, scan)
                odometry = messages.odometry_to_message(make, *report.odometry, "odom", base)
                bag.write_message(f"/r{robot}/odom", stamp, odometry)
        if closure:
            factor = Factors.of(Kind.CLOSURE, 0, 1 << 32, np.eye(4), np.eye(6))
            bag.write_message("/r0/factors", stamp, messages.factors_to_message(make, factor))
    return path


def test_a_bag_of_scans_gives_every_scan_s_pose_and_a_map_that_fits_them(tmp_path, capsys):
    out = tmp_path / "out"
    report, _ = solve(out, write_bag(tmp_path / "bag"))
    assert "using the laser front-end" in capsys.readouterr().err
    assert len(report["parts"]) == 1 and not report["faults"]
    ours = np.vstack([np.loadtxt(out / f"scans_robot{robot}.tum")[:, 1:4] for robot in (0, 1)])
    true = np.array([pose.matrix()[:3, 3] for poses in TOURS for pose in poses])
    assert np.sqrt(squares_after_fit(ours, true).max()) < 0.08

    about = yaml.safe_load((out / "map.yaml").read_text())
    _, size, _, pixels = (out / about["image"]).read_bytes().split(b"\n", 3)
    image = np.frombuffer(pixels, np.uint8).reshape(*map(int, size.split()[::-1]))
    darkness = 1 - image[::-1] / 255  # as map_server reads it
    x, y = ((ours[:, :2] - about["origin"][:2]) / about["resolution"]).astype(int).T
    assert (darkness[y, x] < about["free_thresh"]).all()
    assert 0.02 < (darkness > about["occupied_thresh"]).mean() < 0.15
    assert about["free_thresh"] < 1 - 205 / 255

    solve(out, tmp_path / "bag", "--frontend", "none")
    solve(tmp_path / "plain", write_bag(tmp_path / "wheels", scans=()))
    assert (out / "result.g2o").read_text() == (tmp_path / "plain/result.g2o").read_text()
    assert not (out / "map.yaml").exists()


def test_a_mount_on_tf_serves_as_one_on_tf_static(tmp_path):
    recording = Recording([write_bag(tmp_path / "bag", mounts=["/tf"] * 2)], FrontendSettings())
    mounts = [entry.laser.mount for entry in recording.entries() if entry.laser and entry.robot]
    assert mounts[0] == pytest.approx(ASKEW.mount) and not recording.faults


def test_only_the_bag_that_lacks_a_mount_is_blamed_and_the_report_has_the_cause(tmp_path):
    sound = write_bag(tmp_path / "sound", robots=[0])
    bare = write_bag(tmp_path / "bare", mounts=["/elsewhere"] * 2, robots=[1])
    report, _ = solve(tmp_path / "out", sound, bare)
    (missing,) = (line for line in report["warnings"] if "/tf_static" in line)
    assert missing.startswith("robot 1 in bare:")
    (spoilt,) = report["laser"]["warnings"]
    assert spoilt.startswith("Robot 1's scans") and "upside down" in spoilt
    assert spoilt in report["warnings"]


def test_of_two_scanners_one_is_used_and_the_other_is_named(tmp_path, caplog):
    bag = write_bag(tmp_path / "bag", scans=("front", "rear"))
    topics = [route.stream.topic for route in Recording([bag], FrontendSettings(), []).routes]
    assert sorted(topics) == ["/r0/front", "/r0/odom", "/r1/front", "/r1/odom"]
    assert "/r0/rear in bag is left out" in caplog.text


def test_unasked_scans_give_way_to_a_start_that_they_would_stop(tmp_path, caplog):
    from cord_ros.cli.team import members_for

    bag = write_bag(tmp_path / "bag")
    members = members_for([str(bag), "--out", str(tmp_path), "--start", "chordal"])
    assert [member.parameters.get("frontend") == "laser" for member in members] == [False] * 2
    assert "the scans are left out" in caplog.text


def test_beside_closures_scans_are_left_alone(tmp_path):
    solve(tmp_path / "out", write_bag(tmp_path / "bag", closure=True))
    assert not (tmp_path / "out/map.yaml").exists()


def test_the_building_is_mapped_into_the_picture_and_the_page(tmp_path):
    pytest.importorskip("plotly")
    report, _ = solve(tmp_path, "building", "--robots", 2, "--poses", 150, "--html")
    assert report["error_after"] < 0.04 and len(report["parts"]) == 1
    assert "occupied cells" in (tmp_path / "map.html").read_text()
    assert (tmp_path / "map.png").stat().st_size > 10_000


def test_a_second_day_in_the_building_extends_its_map_and_one_elsewhere_says_so(tmp_path):
    drive = "building", "--robots", 1, "--poses", 150
    solve(tmp_path / "0", *drive)
    report, _ = solve(tmp_path / "1", *drive, "--prior-map", tmp_path / "0")
    assert report["error_after"] < 0.04 and report["parts"][0]["robots"] == [0, 1024]
    report, _ = solve(tmp_path / "2", *drive, "--seed", 5, "--prior-map", tmp_path / "0")
    assert "did not join the prior map, so what is saved lacks them: 0" in report["warnings"][-1]


def test_a_carmen_log_is_solved_and_converted(tmp_path):
    rig = Rig(beams=180, fan=np.pi, rate=2.5)
    lines = []
    for report in reports(0, rooms().walls, tour(ROUND[:2]), rig):
        (stamp, pose), ranges = report.odometry, np.nan_to_num(report.laser.ranges, posinf=80)
        where = [*pose[:2, 3], np.arctan2(pose[1, 0], pose[0, 0])]
        lines.append(" ".join(map(str, ["FLASER", 180, *ranges, *where * 2, stamp / 1e9, "h", 0])))
    (tmp_path / "a.clf").write_text("\n".join(lines))
    report, _ = solve(tmp_path / "out", tmp_path / "a.clf", "--robots", 2)
    assert report["robots"] == [0, 1]
    assert sum(len(np.loadtxt(f)) for f in (tmp_path / "out").glob("scans_*")) == len(lines)
    assert cord("convert", tmp_path / "a.clf", "--out", tmp_path / "a.g2o") == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["grid", "--frontend", "laser"], "needs scans"),
        (["building", "--poses", 10**7], "200000 in all"),
        (["building", "--radio", "wifi"], "--radio does not work with the laser"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, capsys, words, cause):
    assert cord("solve", *words, "--out", tmp_path) == 1
    assert cause in capsys.readouterr().err
