import re
import subprocess
import sys
from pathlib import Path

GRAPH = """\
EDGE_SE2 0 1 1 0 0 100 0 0 100 0 100
EDGE_SE2 1 2 1 0 0 100 0 0 100 0 100
EDGE_SE2 2 3 1 0 0 100 0 0 100 0 100
EDGE_SE2 0 3 3.2 0 0 100 0 0 100 0 100
"""


PAGE = (Path(__file__).parents[1] / "docs/architecture.md").read_text()
SOLVE, ROBOT = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def output_without_ros(program, folder):
    run = [sys.executable, "-c", program + "import sys; assert 'rclpy' not in sys.modules"]
    done = subprocess.run(run, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_documented_solve_gives_the_hand_worked_answer(tmp_path):
    (tmp_path / "graph.g2o").write_text(GRAPH)
    checks = (
        "assert abs(result.poses[3, 0, 3] - 3.15) < 1e-3, result.poses[3]\n"
        "assert abs(result.cost - 0.5) < 1e-3 and not result.rejected.any()\n"
    )
    assert output_without_ros(SOLVE + checks, tmp_path).startswith("True")


def test_the_documented_robots_come_to_share_a_frame(tmp_path):
    assert output_without_ros(ROBOT, tmp_path) == "[2. 3.]\n"
