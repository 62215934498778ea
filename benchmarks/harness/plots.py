"""Small pictures, drawn without a display."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from benchmarks.harness.bench import Bench


@contextmanager
def panels(bench: Bench, name: str, titles: Sequence[str], y_label: str) -> Iterator[list[Any]]:
    """Axes side by side, with ticks along the bottom, saved as `name`.png. The last has the key."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(max(6.0, 4.2 * len(titles)), 3.2), constrained_layout=True)
    axes = list(figure.subplots(1, len(titles), squeeze=False)[0])
    for panel, title in zip(axes, titles):
        panel.set(title=title, xlabel="tick")
        panel.grid(alpha=0.3)
    axes[0].set_ylabel(y_label)
    yield axes
    axes[-1].legend(fontsize="small")
    figure.savefig(bench.out / f"{name}.png", dpi=90)
    bench.note(f"![{'; '.join(titles)}]({name}.png)")
