"""Covariances, corrections and a prior map, on real nodes."""

import csv
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from live_ros import PATIENCE, at, chain, until
from std_msgs.msg import Float32MultiArray

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind

FIRM = 100 * np.eye(6)


def closures(a, b, indices, pose):
    return Factors.of(
        Kind.CLOSURE, make_keys(a, indices), make_keys(b, indices), [pose] * len(indices), FIRM
    )


def cord(*words):
    command = [sys.executable, "-m", "cord_ros.cli.main", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)


def starts_at(robot, x, y):
    def there():
        poses = robot.trajectory().poses
        return len(poses) and np.allclose(poses[0, :2, 3], [x, y], atol=1e-3)

    robot.until(there)


def test_the_covariance_is_along_the_maps_axes_and_follows_the_odometry(lab):
    robot = lab.start(start_pose=f"5,0,{np.pi / 2}", odometry_translation_sigma=0.1)
    heard = robot.listen(PoseWithCovarianceStamped, "pose_with_covariance")
    for k in range(42):
        robot.send_odometry(10**9 + k * 10**8 * 2, at(k / 4))
    robot.until(lambda: heard.last and heard.last.pose.pose.position.y > 10.24)
    message, covariance = heard.last, np.reshape(heard.last.pose.covariance, (6, 6))
    assert (message.header.frame_id, message.header.stamp.sec) == ("map", 9)
    assert message.header.stamp.nanosec == 200_000_000
    # It drives north, so a turn to the left puts it further west.
    assert covariance[0, 0] > covariance[1, 1] > 10.25 * 0.1**2 and covariance[0, 5] < 0
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_a_rejection_reaches_a_robot_that_was_away_and_survives_killing_both(lab, tmp_path):
    shared = {"state_directory": str(tmp_path), "link_reach": True}
    processes = [lab.spawn(f"/r{n}", robot=n, **shared) for n in (0, 1)]

    def reach(chance):
        for robot in robots:
            message = Float32MultiArray(data=[chance] * 2)
            robot.publisher(Float32MultiArray, "reach").publish(message)

    def restart():
        for process in processes:
            process.process.kill()
            process.process.wait()
        processes[:] = [
            lab.spawn(p.member.namespace + "x", **p.member.parameters) for p in processes
        ]
        return list(map(lab.attach, processes))

    told, away = robots = list(map(lab.attach, processes))
    reach(1.0)
    told.send_factors(Factors.concatenate([chain(0, 5), closures(0, 1, [2], at(0, 3))]))
    away.send_factors(chain(1, 5))
    starts_at(away, 0, 3)
    told.wait(lambda status: status.kept == 1)
    reach(0.0)
    away.wait(lambda status: any(link.age > 1.5 for link in status.links))

    (row,) = csv.DictReader(io.StringIO(cord("closures", "--node", "/r0").stdout))
    assert (row["name"], row["fate"], row["position_error"]) == ("r0.2-r1.2", "kept", "0")
    mistake = cord("closures", "reject", "r0.2-r1.3", "--node", "r0")
    assert mistake.returncode == 1 and "no closure is named r0.2-r1.3" in mistake.stderr
    (tmp_path / "list.csv").write_text("name,correction\nr0.2-r1.2,reject\n")
    applied = cord("closures", "apply", tmp_path / "list.csv", "--node", "r0")
    assert applied.stdout == "reject: 1 closure\n"
    told.wait(lambda status: status.rejected == 1)
    assert away.status.kept == 1

    told, away = robots = restart()
    reach(1.0)
    starts_at(away, 0, 0)
    assert away.call("finish").success
    ticks = away.wait(lambda status: status.rejected == 1).ticks
    away.wait(lambda status: status.ticks > ticks + 45)  # it stores once a second

    told, away = robots = restart()
    away.wait(lambda status: status.rejected == 1)
    starts_at(away, 0, 0)


def test_a_saved_map_is_the_next_days_prior(lab, tmp_path):
    first = lab.start("/monday", state_directory=str(tmp_path), start_pose="10,20,0", team="/a")
    first.send_factors(chain(0, 8))
    first.wait(lambda status: status.converged and status.poses == 8)
    saved = Path(cord("save", "--node", "monday").stdout.strip())
    before = (saved / "map.cord").read_bytes()

    second = lab.start("/tuesday", prior_map=str(saved))
    second.send_factors(Factors.concatenate([chain(0, 5), closures(1024, 0, [1, 2], at(0, 3))]))
    starts_at(second, 10, 23)
    status = second.wait(lambda status: status.converged)
    assert (status.frame_robot, status.links, (saved / "map.cord").read_bytes()) == (-1, [], before)

    (saved / "map.cord").write_bytes(before[:-9])
    broken = lab.spawn("/wednesday", prior_map=str(saved))
    until(lambda: broken.process.poll() is not None)
    assert "map.cord is a damaged saved map: it is cut short" in broken.log
    assert "Traceback" not in broken.log
