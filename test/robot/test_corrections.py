"""Users overrule verdicts, and front-ends take factors back."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from teams import abreast, closure, connect, converge, line, planar, position, run, side_by_side

from cord_ros.errors import CordError
from cord_ros.inputs.corrections import Correction, Corrections
from cord_ros.interface.views import Verdict
from cord_ros.robot import Robot


def verdicts(agent):
    listed = agent.corrector.listed()
    return dict(zip(listed.names, zip(listed.verdict.tolist(), listed.corrections)))


def trio(**settings):
    """Robot 1 is 2 m left of robot 0, and robot 2 hangs on one closure, 3 m left of that."""
    team = side_by_side(3, **settings)
    abreast(team, 0, 1, [5, 6, 7, 20, 21])
    abreast(team, 1, 2, [10], apart=3)
    return converge(team)


def test_the_list_gives_each_closure_with_its_verdict_and_error():
    team = trio()
    abreast(team, 1, 2, [11, 12], apart=3)
    team.agents[0].add_factors(closure((0, 30), (1, 30), planar(0, 9, 0.5)))
    listed = converge(team).agents[2].corrector.listed()
    row = listed.names.index("r0.30-r1.30")
    assert listed.verdict.tolist() == [
        Verdict.REJECTED if k == row else Verdict.KEPT for k in range(9)
    ]
    np.testing.assert_allclose(listed.errors[row, :2], [7, 0.5], atol=1e-3)
    np.testing.assert_allclose(listed.positions[row], [30, 0, 0], atol=1e-3)
    assert listed.errors[row, 2] > 100 > 0.1 > np.delete(listed.errors[:, 2], row).max()


@pytest.mark.parametrize("robust", [True, False])
def test_a_rejection_reaches_a_robot_that_was_away_and_can_be_undone(robust):
    team = trio(robust=robust)
    connect(team, {0, 1})
    assert team.agents[0].correct("reject", ["r2.10-r1.10"]) == 1
    run(team, 100)
    np.testing.assert_allclose(position(team, 2), [0, 5, 0], atol=1e-3)
    connect(team, {0, 1, 2})
    away = converge(team).agents[2]
    np.testing.assert_allclose(position(team, 2), 0, atol=1e-3)
    assert (away.status().rejected, verdicts(away)["r1.10-r2.10"]) == (
        1,
        (Verdict.REJECTED, "reject"),
    )
    away.correct("release", ["r1.10-r2.10"])
    np.testing.assert_allclose(position(converge(team), 2), [0, 5, 0], atol=1e-3)
    assert verdicts(team.agents[0])["r1.10-r2.10"] == (Verdict.KEPT, "")


def test_a_trusted_closure_is_kept_against_the_evidence():
    team = trio()
    team.agents[0].add_factors(closure((0, 39), (1, 39), planar(4, 2)))
    assert verdicts(converge(team).agents[1])["r0.39-r1.39"] == (Verdict.REJECTED, "")
    team.agents[2].correct("trust", ["r0.39-r1.39"])
    assert verdicts(converge(team).agents[1])["r0.39-r1.39"] == (Verdict.KEPT, "trust")
    assert (position(team, 1, 39) - position(team, 0, 39))[0] == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("words", [("trust", "reject"), ("reject", "release")])
def test_corrections_that_conflict_end_alike_and_a_later_one_overrules_both(words):
    team = trio()
    connect(team)
    for robot, word in zip((0, 2), words):
        team.agents[robot].correct(word, ["r0.5-r1.5"])
    connect(team, {0, 1, 2})
    ends = {verdicts(agent)["r0.5-r1.5"] for agent in converge(team).agents.values()}
    assert ends == {(Verdict.REJECTED, "reject")}
    team.agents[1].correct("trust", ["r0.5-r1.5"])
    ends = {verdicts(agent)["r0.5-r1.5"] for agent in converge(team).agents.values()}
    assert ends == {(Verdict.KEPT, "trust")}


def test_a_correction_outlasts_a_restart_and_a_reset_of_the_robot_that_was_told():
    team = trio()
    connect(team)
    team.agents[0].correct("reject", ["r1.10-r2.10"])
    stored = team.agents[0].remember()
    team.boot(0).recall(stored)
    team.agents[0].reset()
    connect(team, {0, 1, 2})
    assert verdicts(converge(team).agents[2])["r1.10-r2.10"] == (Verdict.REJECTED, "reject")


def test_closures_with_the_same_ends_have_names_of_their_own():
    team = trio()
    team.agents[1].add_factors(closure((1, 5), (0, 5), planar(0, -2.01)))
    agent = converge(team).agents[2]
    twins = [name for name in verdicts(agent) if name.startswith("r0.5-r1.5-")]
    assert len(set(twins)) == 2 and verdicts(agent).keys() == verdicts(team.agents[0]).keys()
    assert agent.correct("reject", twins[:1]) == 1
    assert [verdicts(agent)[name][1] for name in twins] == ["reject", ""]
    assert agent.correct("reject", ["r0.5-r1.5"]) == 2


@pytest.mark.parametrize(
    ("word", "names", "cause"),
    [
        ("drop", ["r0.5-r1.5"], "reject, trust or release"),
        ("withdraw", ["r0.5-r1.5"], "reject, trust or release"),
        ("reject", [], "name the closures"),
        ("reject", ["r0.5-r1.5", "r0.5-r1.9"], "no closure is named r0.5-r1.9"),
        ("reject", ["r0.4294967301-r0.5"], "no closure is named"),
        ("reject", ["5,5"], "not a closure's name"),
    ],
)
def test_a_mistaken_correction_changes_nothing(word, names, cause):
    agent = trio().agents[0]
    before = agent.store_digest
    with pytest.raises(CordError, match=cause):
        agent.correct(word, names)
    assert agent.store_digest == before


def test_a_front_end_withdraws_a_closure_and_gives_it_again():
    team, bridge = trio(), closure((1, 10), (2, 10), planar(0, 3))
    team.agents[1].withdraw(bridge)
    np.testing.assert_allclose(position(converge(team), 2), 0, atol=1e-3)
    assert "r1.10-r2.10" not in verdicts(team.agents[0])
    assert [len(team.agents[r].factors()) for r in (1, 2)] == [39 + 5, 39]
    team.agents[1].add_factors(bridge)
    np.testing.assert_allclose(position(converge(team), 2), [0, 5, 0], atol=1e-3)


def test_a_step_that_is_refined_moves_all_that_follows():
    team, step = trio(), line(0, 2, first=35)
    longer = replace(step, measurement=planar(1.5)[None])
    team.agents[0].add_factors(type(step).concatenate([step.withdrawal(), longer]))
    np.testing.assert_allclose(position(converge(team), 0, 39), [39.5, 0, 0], atol=1e-3)
    assert not team.agents[0].status().faults


def test_a_withdrawal_spares_what_its_batch_repeats():
    agent, step = Robot(0), line(0, 2)
    agent.add_factors(step)
    before = agent.store_digest if agent.trajectory() else None
    agent.add_factors(type(step).concatenate([step.withdrawal(), step]))
    assert len(agent.factors()) == 1 and agent.store_digest == before


@given(st.data())
def test_a_damaged_page_is_refused_whole_or_read_without_harm(data):
    page = bytearray(Corrections().pages(Correction.REJECT, [1, 2, 3])[0])
    page[data.draw(st.integers(0, len(page) - 1))] = data.draw(st.integers(0, 255))
    held = Corrections()
    read = held.read((0, 0), bytes(page[: data.draw(st.sampled_from([0, 1, 14, 20, 40]))]))
    standing = sum(len(held.under(correction)) for correction in Correction)
    assert standing <= 3 * read and bool(held.logs) == read
    assert held.pages(Correction.TRUST, [1, 2, 3])


@pytest.mark.parametrize(
    ("word", "verdict"), [("reject", Verdict.REJECTED), ("trust", Verdict.KEPT)]
)
def test_a_users_word_passes_to_the_closure_as_it_is_refined(word, verdict):
    team, refined = trio(), closure((1, 10), (2, 10), planar(0, 3.001))
    team.agents[0].correct(word, ["r1.10-r2.10"])
    converge(team).agents[1].add_factors(type(refined).concatenate([refined.withdrawal(), refined]))
    listed = verdicts(converge(team).agents[2])
    assert (len(listed), listed["r1.10-r2.10"]) == (6, (verdict, word))


def test_a_robot_that_has_gone_is_left_out_and_let_back_from_anywhere():
    team = trio()
    del team.agents[2]
    assert team.agents[0].correct("exclude", ["2"]) == 1
    stored = converge(team).agents[1].remember()
    team.boot(1).recall(stored)
    status = converge(team).agents[1].status()
    assert (status.kept, status.rejected) == (5, 1)
    assert "a user to include robot 2 again" in status.waiting_for
    assert len(team.agents[0].overview.team().frames) == 2
    abreast(team, 1, 2, [11], apart=3)
    assert converge(team).agents[1].status().rejected == 2
    team.agents[1].correct("include", ["r2"])
    assert converge(team).agents[1].status().kept == 7
    assert len(team.agents[0].overview.team().frames) == 1


@pytest.mark.parametrize("names", [[], ["two"], ["1", "-1"], ["2048"], ["r0.5-r1.5"]])
def test_a_mistaken_robot_to_leave_out_changes_nothing(names):
    agent = trio().agents[0]
    with pytest.raises(CordError, match="by their ids"):
        agent.correct("exclude", names)
    assert agent.converged
