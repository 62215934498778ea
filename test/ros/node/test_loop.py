"""Two real nodes over a poor link: TF follows a loop while keyframes keep coming."""

import numpy as np
from live_ros import at, chain
from tf2_msgs.msg import TFMessage

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind

MAPPED, BLIND = 200, 40  # poses
INFORMATION = np.diag([1e4] * 3 + [400] * 3)
POOR = {"delay": 2, "jitter": 8, "loss": 0.2, "burst_chance": 0.01, "burst_length": 10.0}


def abreast(indices):
    ends = make_keys(0, indices), make_keys(1, indices)
    return Factors.of(Kind.CLOSURE, *ends, [at(0, 2)] * len(indices), INFORMATION)


def step(robot, index, turn=0.0):
    ends = make_keys(robot, index), make_keys(robot, index + 1)
    return Factors.of(Kind.ODOMETRY, *ends, at(1, 0, turn), INFORMATION)


def test_tf_follows_a_loop_while_keyframes_keep_coming(lab):
    nodes = [lab.spawn(f"/robot{n}", robot=n, **POOR) for n in (0, 1)]
    robots = [lab.attach(process) for process in nodes]
    tf = robots[0].listen(TFMessage, "/tf")
    robots[0].send_factors(
        Factors.concatenate([chain(0, MAPPED + 1), abreast(range(0, MAPPED + 1, 4))])
    )
    robots[1].send_factors(chain(1, MAPPED + 1))
    for robot in robots:
        robot.wait(lambda status: status.converged and status.kept == MAPPED // 4 + 1)

    def heading():
        ours = [t for m in tf.all for t in m.transforms if t.child_frame_id == "robot0/odom"]
        return 2 * ours[-1].transform.rotation.z if ours else np.nan

    def drive(indices, turn=0.0):
        for n, robot in enumerate(robots):
            robot.send_factors(Factors.concatenate([step(n, k, turn * (n == 0)) for k in indices]))

    drive(range(MAPPED, MAPPED + BLIND), turn=-0.003)
    robots[0].wait(lambda status: status.poses == MAPPED + BLIND + 1)
    robots[0].until(lambda: abs(heading()) < 1e-3)
    robots[0].send_factors(abreast([MAPPED + BLIND]))
    indices = iter(range(MAPPED + BLIND, 10**6))
    # Each of the two takes half of the 0.12 rad that lies between them.
    robots[0].until(lambda: drive([next(indices)]) or abs(heading() - 0.06) < 0.02)
    assert robots[0].wait(lambda status: status.kept == MAPPED // 4 + 2).rejected == 0
