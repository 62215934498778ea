import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "frontend.py"


def test_the_example_closes_its_loop_against_a_real_node():
    live_ros = pytest.importorskip("live_ros", reason="needs ROS 2 and the built messages")
    with live_ros.laboratory() as lab:
        lab.spawn("/r")
        command = [sys.executable, EXAMPLE, "--ros-args", "-r", "__ns:=/r"]
        said = subprocess.check_output(command, text=True, timeout=live_ros.PATIENCE)
    before, after = map(float, re.findall(r"ends ([0-9.]+) m", said))
    assert before > 0.7 and after <= 0.1
