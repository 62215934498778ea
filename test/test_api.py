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


def test_the_documented_example_runs_without_ros_and_gives_the_hand_worked_answer(tmp_path):
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text()
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (tmp_path / "graph.g2o").write_text(GRAPH)
    checks = (
        "assert abs(result.poses[3, 0, 3] - 3.15) < 1e-3, result.poses[3]\n"
        "assert abs(result.cost - 0.5) < 1e-3 and not result.rejected.any()\n"
        "import sys; assert 'rclpy' not in sys.modules"
    )
    run = [sys.executable, "-c", example + checks]
    done = subprocess.run(run, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("True")
