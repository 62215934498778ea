"""Two runs in one file, with an edge between their consecutive ids that is no odometry."""

import numpy as np
import pytest

import cord_ros
from cord_ros.factors.kinds import Kind
from cord_ros.formats.faults import journal
from cord_ros.formats.results.accuracy import rms_after_fit
from cord_ros.geometry import se3

# The second run starts 4 m to the left of the first one's start.
TRUTH = se3.from_xy_yaw(np.c_[np.arange(80) % 40, 4.0 * (np.arange(80) // 40), np.zeros(80)])
ABREAST = [(k, k + 40) for k in (3, 4, 5, 20, 35)]


def written(path, seam, closures=ABREAST, false=()):
    random, lines = np.random.default_rng(0), []
    for a, b in [*((k, k + 1) for k in range(79)), *closures, *false]:
        x, y = se3.between(TRUTH[a], TRUTH[b])[:2, 3] * ((a, b) not in false)
        values = seam if (a, b) == (39, 40) and seam else (x, y, 0)
        values = " ".join(map(str, values + random.normal(0, [0.02, 0.02, 0.002])))
        lines.append(f"EDGE_SE2 {a} {b} {values} 2500 0 0 2500 0 250000\n")
    path.write_text("".join(lines))
    return path


@pytest.mark.parametrize(
    ("seam", "robots"), [((0, 0, 0), 1), ((9, -7, 2), 3), ((1, 0, 0), 2)],
    ids=["the identity", "anywhere", "a usual step, where the file is cut"],
)  # fmt: skip
def test_it_yields_to_the_closures_and_is_named(seam, robots, tmp_path):
    with journal() as warned:
        graph = cord_ros.read_graph(written(tmp_path / "runs.g2o", seam), robots)
    result = cord_ros.solve(graph)
    assert graph.ids[result.ends[result.rejected]].tolist() == [[39, 40]]
    assert rms_after_fit(result.poses, TRUTH[:, :3, 3]) < 0.2
    assert "from 39 to 40" in warned.warnings[0]


@pytest.mark.parametrize("false", [(), ((2, 70), (11, 45), (30, 61), (25, 77))])
def test_a_long_step_that_is_true_stays_odometry(false, tmp_path):
    graph = cord_ros.read_graph(written(tmp_path / "runs.g2o", None, [], false))
    assert (graph.factors.kind[:79] == Kind.ODOMETRY).all()
