from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_graphs import tangle
from teams import TIGHT, line, pages_of, planar

from cord_ros.agent.estimator import Estimator
from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import Kind
from cord_ros.inputs import entries
from cord_ros.settings import Settings
from cord_ros.store.assembly import assemble
from cord_ros.store.log_store import LogStore
from cord_ros.support.work import finish


def read_back(pages):
    store = LogStore(0)
    assert all(store.read((0, 1), page) for page in pages)
    return store.unpacked(finish(assemble(store)).factors)


@pytest.mark.parametrize(("exact", "tolerance"), [(False, 1e-6), (True, 1e-12)])
def test_factors_read_back_over_several_pages(exact, tolerance):
    told = tangle(poses=40, priors=[Kind.POSE_PRIOR]).factors
    pages = pages_of(told, exact)
    assert len(pages) > 3 and max(map(len, pages)) <= entries.PAGE_BYTES
    read = read_back(pages)
    ours, theirs = (np.argsort(factors.measurement[:, 0, 3]) for factors in (told, read))
    for name in ("measurement", "information", "kind"):
        expected = getattr(told, name)[ours]
        np.testing.assert_allclose(getattr(read, name)[theirs], expected, tolerance, tolerance)


def test_a_prior_in_utm_coordinates_keeps_its_millimetres():
    prior = Factors.of(Kind.POSE_PRIOR, 0, 0, planar(612345.678, 5432109.876), TIGHT)
    read = read_back(pages_of(Factors.concatenate([line(0, 3), prior])))
    np.testing.assert_array_equal(read.measurement[read.is_prior], prior.measurement)


def test_a_step_takes_under_50_bytes_once_its_covariance_has_been_said():
    assert sum(map(len, pages_of(line(0, 1001)))) < 50 * 1000


def test_pages_and_entries_of_later_kinds_are_held_unread():
    store, (begin, steps) = LogStore(0), pages_of(line(0, 3))
    later = np.zeros(1, entries.ENTRY)
    later["kind"] = 99
    for page in (begin, b"\x09" + bytes(20), entries.encode(later, np.empty((0, 21)), True), steps):
        assert store.read((0, 1), page)
    assert len(finish(assemble(store)).factors) == 2


def test_a_log_cannot_speak_for_two_other_robots():
    store, (begin, steps) = LogStore(0), pages_of(line(3, 3))
    assert store.read((0, 1), begin) and not store.read((0, 1), steps)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=150)
@given(st.data())
def test_a_damaged_page_is_refused_or_leaves_a_finite_map(data):
    estimator = Estimator(0, 1, LogStore(0), Settings(), Counter())
    begin, page = pages_of(tangle(poses=4).factors)
    damaged = bytearray(page[: data.draw(st.sampled_from([None, None, 3, 100]))])
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(damaged) - 1))
        damaged[at] = data.draw(st.sampled_from([0, 1, 2, 3, 22, 0x4F, 0x7F, 0xFF]))
    estimator.store.read((0, 1), begin)
    accepted = estimator.store.read((0, 1), bytes(damaged))
    for _ in range(3):
        estimator.tick({}, 0)
    assert np.isfinite(estimator.track.estimate()[1]).all()
    assert accepted or len(estimator.track) == 0
