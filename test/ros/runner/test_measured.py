import numpy as np
from teams import closure, line, planar

from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.ros.runner.measured import with_measured


def test_a_closure_counts_unless_the_last_word_on_it_is_a_withdrawal():
    steps, (gone, back) = line(0, 9), (closure((0, 0), (0, k), planar(k)) for k in (5, 7))
    told = Factors.concatenate([steps, gone, back, gone.withdrawal(), back.withdrawal(), back])
    factors = with_measured(PoseGraph(np.arange(9), np.arange(9), steps), {0: told}).factors
    assert (len(factors), factors.dst[factors.kind == Kind.CLOSURE].tolist()) == (9, [7])
