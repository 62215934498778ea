"""Running `cord` in this process, and reading what it wrote."""

import json

from cord_ros.cli.main import main
from cord_ros.formats.graphs.read import read_graph


def cord(*words):
    return main([str(word) for word in words])


def solve(out, *words):
    """The report and the graph of a run that must succeed."""
    assert cord("solve", *words, "--out", out) == 0
    return json.loads((out / "report.json").read_text()), read_graph(out / "result.g2o")
