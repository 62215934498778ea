"""The benchmark harness. The suites themselves take too long for a test."""

import pytest

from cord_ros.sim.scenarios import scenario


def test_a_traced_run_stops_at_its_gap_and_its_table_is_kept(tmp_path):
    from benchmarks.harness import Bench, Case, trace

    case = Case("pair", scenario("grid", 2, 8))
    with Bench("trial", tmp_path, tmp_path) as bench:
        run = trace(bench, case, 100, gap=1e-4)
        bench.table("Gaps", ["Name", "Cost"], [["a", 1.5], ["b", None]])
    assert run.costs[0] == pytest.approx(case.problem.value(case.start))
    assert 0 < run.ticks_to(1e-4) == run.team.ticks == len(run.costs) - 1 < 100
    assert "| a    | 1.5000 |\n| b    | -      |" in (tmp_path / "trial.md").read_text()


def test_absent_data_is_said_to_be_not_measured(tmp_path):
    from benchmarks.__main__ import main

    assert main(["paper", "--data", str(tmp_path), "--out", str(tmp_path)]) == 0
    assert "Not measured" in (tmp_path / "paper.md").read_text()


def test_an_unknown_suite_is_refused_with_the_choices(capsys):
    from benchmarks.__main__ import main

    with pytest.raises(SystemExit):
        main(["papers"])
    assert "choose from" in capsys.readouterr().err
