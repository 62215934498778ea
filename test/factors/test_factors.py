import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, MAX_ROBOTS, NO_STAMP, index_of, make_keys, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.geometry import se3


@given(st.lists(st.tuples(st.integers(0, MAX_ROBOTS - 1), st.integers(0, BY_STAMP)), min_size=1))
def test_keys_sort_by_robot_then_index(names):
    keys = np.sort(make_keys(*np.transpose(names)))
    assert list(zip(robot_of(keys), index_of(keys))) == sorted(names)


def test_factors_are_selected_and_joined_row_by_row():
    src, dst = make_keys([0, 0, 2], 5), make_keys([0, 1, 2], [6, 0, 5])
    kinds = [Kind.ODOMETRY, Kind.CLOSURE, Kind.POSE_PRIOR]
    factors = Factors.of(kinds, src, dst, se3.identity(3), np.eye(6), dst_stamp=[7, 8, 9])
    assert factors.touching(1).tolist() == [False, True, False]
    joined = Factors.concatenate([factors[factors.is_prior], Factors.empty(), factors[:1]])
    assert joined.dst_stamp.tolist() == [9, 7]
    assert joined.src_stamp.tolist() == [NO_STAMP] * 2
    assert joined.information.shape == (2, 6, 6)
    assert len(Factors.concatenate([])) == 0
