"""map.png: the map beside the convergence curve, and a mission's error and contacts over time."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from cord_ros.cli.drawing import (
    cloud_of,
    contact_rows,
    curve_of,
    error_levels,
    flat_axes,
    headline,
    lines_of,
)
from cord_ros.formats.results.map_server import shades
from cord_ros.formats.results.result import Result
from cord_ros.formats.results.timeline import Timeline
from cord_ros.frontends.optional import require

_MAX_LEGEND = 12
_NAMED = 40  # landmarks


def render(result: Result, name: str) -> bytes:
    matplotlib = require("matplotlib", "The picture")
    figure = require("matplotlib.figure", "The picture").Figure((12, 5.6), constrained_layout=True)
    grid = figure.add_gridspec(1, 2, width_ratios=(3, 2))
    figure.suptitle(f"{name}: {headline(result)}".replace("$", r"\$"))
    _draw_map(figure, grid[0], result)
    if result.timeline and result.timeline.looks:
        figure.set_figheight(7.5)
        _draw_mission(figure, grid[1], result, result.timeline)
    else:
        _draw_curve(figure.add_subplot(grid[1]), result)
    picture = io.BytesIO()
    with matplotlib.rc_context({"agg.path.chunksize": 10_000}):
        figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def _draw_map(figure: Any, place: Any, result: Result) -> None:
    shown = flat_axes(result)
    if flat := len(shown) == 2:
        axes = figure.add_subplot(place)
        axes.set_aspect("equal", adjustable="datalim")
    else:
        axes = figure.add_subplot(place, projection="3d")
        axes.set_box_aspect(np.ptp(result.poses[:, :3, 3], axis=0))
    axes.set(**{f"{label}label": f"{'xyz'[axis]} (m)" for label, axis in zip("xyz", shown)})
    if result.grid is not None and shown == [0, 1]:
        axes.imshow(shades(result.grid), "gray", vmin=0, vmax=255, extent=result.grid.extent)
        axes.set_facecolor("#cdcdcd")
    axes.plot(*cloud_of(result).T[shown], ",", color="#b0b0b0")
    lines = lines_of(result)
    for line in lines:
        listed = len(lines) <= _MAX_LEGEND or not line.name.startswith("robot")
        style = {"color": line.colour, "linewidth": line.width, "alpha": line.opacity}
        style |= {} if line.width else {"marker": "*", "markersize": 9}
        for place, name in zip(
            line.points[:_NAMED, shown], [] if line.width else line.labels or []
        ):
            axes.text(*place, f"  {name}", fontsize=7)
        axes.plot(*line.points.T[shown], label=line.name if listed else None, **style)
    if result.timeline:  # its plots need the room at the side
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=4, fontsize=8)
    elif axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1 if flat else 1.1, 1), fontsize=8)


def _draw_mission(figure: Any, place: Any, result: Result, timeline: Timeline) -> None:
    rows = contact_rows(timeline)
    heights = (3, 1.5, 2) if rows else (3, 2)
    grid = place.subgridspec(len(heights), 1, height_ratios=heights)
    axes = figure.add_subplot(grid[0])
    times, errors, _ = zip(*timeline.looks)
    axes.plot(times, errors, color="#0072b2")
    for label, metres, colour in error_levels(result):
        axes.axhline(metres, color=colour, linestyle="--", linewidth=0.8, label=label)
    axes.set(ylabel="error (m)", xlim=(0, timeline.duration), ylim=(0, None))
    axes.legend(fontsize=8)
    axes.grid(alpha=0.3)
    if rows:
        axes = figure.add_subplot(grid[1], sharex=axes)
        for row, spans in enumerate(rows.values()):
            bars = [(start, end - start) for start, end in spans]
            axes.broken_barh(bars, (row - 0.35, 0.7), color="#555555")
        named = range(0, len(rows), 1 + len(rows) // _MAX_LEGEND)
        axes.set_yticks(named, [list(rows)[row] for row in named], fontsize=8)
        axes.set(ylabel="robots in contact", ylim=(len(rows) - 0.5, -0.5))
    axes.set_xlabel("mission time (s)")
    _draw_curve(figure.add_subplot(grid[-1]), result)


def _draw_curve(axes: Any, result: Result) -> None:
    ticks, costs, wide = curve_of(result)
    axes.plot(ticks, costs, color="#0072b2", marker="o", markevery=[-1] if ticks else None)
    axes.set_yscale("log" if wide else "linear")
    axes.locator_params("x", nbins=5)  # a mission's ticks have five digits
    axes.set(xlabel="tick", ylabel=f"{result.settings.metric} cost")
    axes.grid(alpha=0.3)
