"""Three nodes on three hosts, over UDP, through loss, a partition and a crash.

The hosts are network namespaces that the test makes, joined by a bridge in a fourth. The mission
runs there as a program of its own, since DDS reads a process's interfaces only once.
"""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from cord_ros.msg import LinkStatus
from live_ros import PATIENCE, Lab, until

from cord_ros.factors.keys import index_of, robot_of
from cord_ros.factors.problem import Problem
from cord_ros.ros.runner.client import client_node
from cord_ros.sim.scenarios import scenario
from cord_ros.solver.reference import optimise

ROBOTS, POSES = 3, 27
HUB = "10.77.0.100"


def sh(*words, text=None):
    return subprocess.run(words, input=text, text=True, check=True, capture_output=True).stdout


def lose(host, percent):
    """The kernel drops this share of what comes from other robots. The hub is the front-end."""
    rule = "drop" if percent == 100 else f"numgen random mod 100 < {percent} drop"
    chain = f"type filter hook prerouting priority 0; ip saddr {{ {peers()} }} {rule};"
    rules = f"add table ip t\nflush table ip t\ntable ip t {{\nchain c {{ {chain} }}\n}}\n"
    sh("ip", "netns", "exec", host, "nft", "-f", "-", text=rules)


def address(robot):
    return f"10.77.0.{robot + 1}"


def peers():
    return ", ".join(map(address, range(ROBOTS)))


@pytest.fixture
def network():
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("needs root, iproute2 and nftables")
    hub, *hosts = names = [f"cord{os.getpid()}-{n}" for n in ("hub", *range(ROBOTS))]
    with ExitStack() as stack:
        try:
            for name in names:
                sh("ip", "netns", "add", name)
                stack.callback(sh, "ip", "netns", "delete", name)
            setup = ["link add eth0 type bridge mcast_snooping 0"]
            for n, host in enumerate(hosts):
                setup += [f"link add port{n} type veth peer name eth0 netns {host}"]
                setup += [f"link set port{n} master eth0 up"]
            sh("ip", "-n", hub, "-batch", "-", text="\n".join(setup))
            for name, own in zip(names, [HUB, *map(address, range(ROBOTS))]):
                setup = [f"address add {own}/24 dev eth0", "link set eth0 up", "link set lo up"]
                sh("ip", "-n", name, "-batch", "-", text="\n".join(setup))
            for host in hosts:
                lose(host, 30)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"this kernel or account cannot make the network: {error.stderr}")
        yield hub, hosts


def test_a_team_converges_through_loss_a_partition_and_a_crash(network, tmp_path):
    hub, hosts = network
    environment = {name: value for name, value in os.environ.items() if name[:4] != "ROS_"}
    environment |= {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
    paths = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    command = ["ip", "netns", "exec", hub, sys.executable, __file__, str(tmp_path), *hosts]
    done = subprocess.run(command, env=environment, timeout=5 * PATIENCE)
    assert done.returncode == 0


def mission(lab, folder, hosts):
    graph = scenario("grid", ROBOTS, POSES, 0)
    factors, problem = graph.factors, Problem.of(graph, "geodesic", "full")
    early = np.maximum(index_of(factors.src), index_of(factors.dst)) < 2 * POSES // 3

    def spawn(n, name):
        wrapper = ["ip", "netns", "exec", hosts[n]]
        return lab.spawn(name, wrapper, robot=n, robust=False, state_directory=folder, rate=40)

    def feed(rows):
        for n, robot in enumerate(robots):
            robot.send_factors(factors[rows & (robot_of(factors.src) == n)])
            robot.wait(lambda _: True)

    def together():
        statuses = [robot.status for robot in robots]
        live = all(link.state == LinkStatus.LIVE for s in statuses for link in s.links)
        return live and len({s.frame for s in statuses}) == 1 and all(s.converged for s in statuses)

    def explain():
        return "\n".join(f"{robot.status}\n{robot.process.log}" for robot in robots)

    robots = [lab.attach(p) for p in [spawn(n, f"/r{n}") for n in range(ROBOTS)]]
    feed(early)
    until(together, explain)
    assert max(link.loss for robot in robots for link in robot.status.links) > 0.1

    lose(hosts[1], 100)
    robots[1].wait(lambda status: all(link.state == LinkStatus.SILENT for link in status.links))
    feed(~early)
    ticks = robots[0].status.ticks
    robots[0].wait(lambda status: status.ticks > ticks + 80)  # two flush intervals
    robots[0].process.process.kill()  # with closures that robot 1 has yet to hear of
    robots[0].process.process.wait()
    lose(hosts[1], 30)
    robots[0] = lab.attach(spawn(0, "/again"))
    assert robots[0].status.poses == POSES

    best = problem.value(optimise(problem, graph.truth))

    def gap():
        return problem.value(np.concatenate([r.trajectory().poses for r in robots])) / best - 1

    until(lambda: together() and gap() < 1e-3, explain)
    print(f"gap {gap():.1e}")


if __name__ == "__main__":
    with client_node("hub") as node, ExitStack() as processes:
        mission(Lab(node, processes), sys.argv[1], sys.argv[2:])
