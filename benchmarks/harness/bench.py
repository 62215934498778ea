"""A suite's surroundings: where its data is, and where its tables and progress go."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.harness.cases import Case
from cord_ros.cli.progress import Progress
from cord_ros.formats.graphs.read import read_graph
from cord_ros.support.arrays import Floats

_FOLDERS = ("benchmarks", "planar", "outliers", "per-robot", ".")


class NotMeasured(Exception):
    """Something that a suite needs is absent. The message says what."""


class Bench:
    """Tables and notes go to stdout and to `out/SUITE.md` as they are made."""

    def __init__(self, suite: str, data: Path, out: Path, quick: bool = False) -> None:
        self.suite, self.data, self.out, self.quick = suite, data, out, quick
        self._progress = Progress()
        self._text = ""
        self._started = time.monotonic()

    def __enter__(self) -> Bench:
        self.out.mkdir(parents=True, exist_ok=True)
        self.note(f"# {self.suite}" + " (quick)" * self.quick)
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        verb = "Stopped after" if error else "Took"
        self.note(f"{verb} {time.monotonic() - self._started:.0f} s.")

    def path(self, name: str) -> Path:
        """A dataset's file or folder, by its name without `.g2o`."""
        for folder in _FOLDERS:
            for path in (self.data / folder / f"{name}.g2o", self.data / folder / name):
                if path.exists():
                    return path
        raise NotMeasured(f"{name} is not in {self.data}; name another folder with --data")

    def reference(self, name: str) -> Floats:
        """A mission's computed positions, in the order of its graph's keys."""
        rows = np.loadtxt(self.path(f"{name}-reference.txt"))
        return rows[np.lexsort((rows[:, 1], rows[:, 0])), 2:]

    def case(
        self, name: str, metric: str = "chordal", weights: str = "isotropic", robots: int | None = 5
    ) -> Case:
        """A dataset, read and solved once a process."""
        self.progress(f"reading {name}")
        return _case(self.path(name), metric, weights, robots)

    def cases(
        self,
        names: Iterable[str],
        metric: str = "chordal",
        weights: str = "isotropic",
        robots: int | None = 5,
    ) -> list[Case]:
        """Those of the datasets that are there. A note names the others."""
        cases, absent = [], []
        for name in names:
            try:
                cases.append(self.case(name, metric, weights, robots))
            except NotMeasured:
                absent.append(name)
        if absent:
            self.note(f"Not measured, as the data folder (--data) lacks them: {', '.join(absent)}.")
        return cases

    def progress(self, text: str) -> None:
        """Cheap enough to call every tick."""
        self._progress.show(f"{self.suite}: {text}")

    def note(self, text: str) -> None:
        with self._progress:  # leaving it wipes the progress line
            self._text += text + "\n\n"
        print(text, end="\n\n", flush=True)
        (self.out / f"{self.suite}.md").write_text(self._text, encoding="utf-8")

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Floats get five significant digits, and None a dash."""
        cells = [[_cell(value) for value in row] for row in (header, *rows)]
        if len(cells) == 1:
            return
        widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
        self.note(f"## {title}\n\n" + "\n".join(lines))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:#.5g}".rstrip(".")
    return "-" if value is None else str(value)


@cache
def _case(path: Path, metric: str, weights: str, robots: int | None) -> Case:
    return Case(path.name.removesuffix(".g2o"), read_graph(path, robots), metric, weights)
