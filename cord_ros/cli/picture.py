"""map.png: the map, with how a mission came to it or else how the cost fell."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from cord_ros.cli.drawing import (
    cloud_of,
    colour_of,
    contact_rows,
    curve_of,
    error_levels,
    flat_axes,
    headline,
    lines_of,
    moments,
)
from cord_ros.factors.keys import robot_of
from cord_ros.formats.results.map_server import shades
from cord_ros.formats.results.result import Result
from cord_ros.formats.results.timeline import Timeline
from cord_ros.frontends.optional import require

_MAX_LEGEND = 12
_NAMED = 40  # landmarks


def render(result: Result, name: str) -> bytes:
    matplotlib = require("matplotlib", "The picture")
    figure = require("matplotlib.figure", "The picture").Figure((12, 7.5), constrained_layout=True)
    figure.suptitle(f"{name}: {headline(result)}".replace("$", r"\$"))
    timeline = result.timeline if result.timeline and result.timeline.looks else None
    main, side = figure.add_gridspec(1, 2, width_ratios=(7, 2))
    if timeline:
        strip, main = main.subgridspec(2, 1, height_ratios=(1, 2.2))
        _draw_moments(figure, strip, result, timeline)
    entries = _draw_map(figure, main, result).get_legend_handles_labels()
    top, middle, bottom = side.subgridspec(3, 1)
    (key := figure.add_subplot(top)).set_axis_off()
    if entries[0]:
        key.legend(*entries, loc="upper left", fontsize=8, frameon=False).set_in_layout(False)
    if timeline:
        _draw_error(figure.add_subplot(bottom), result, timeline)
        if rows := contact_rows(timeline):
            _draw_contacts(figure.add_subplot(middle), rows, timeline.duration)
    elif len(set(curve_of(result)[1])) > 2:
        _draw_curve(figure.add_subplot(bottom), result)
    picture = io.BytesIO()
    with matplotlib.rc_context({"agg.path.chunksize": 10_000}):
        figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def _draw_map(figure: Any, place: Any, result: Result) -> Any:
    shown = flat_axes(result)
    if len(shown) == 2:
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
        if not line.width:
            style |= {"marker": "*", "markersize": 9}
            for point, name in zip(line.points[:_NAMED, shown], line.labels or []):
                axes.text(*point, f"  {name}", fontsize=7)
        axes.plot(*line.points.T[shown], label=line.name if listed else None, **style)
    if result.timeline:
        axes.set_title("At the end", fontsize=10)
    return axes


def _draw_moments(figure: Any, place: Any, result: Result, timeline: Timeline) -> None:
    """The paths as the robots gave them then, so those that were apart all start at the origin."""
    plane, owner = flat_axes(result)[:2], robot_of(timeline.graph.keys[timeline.shown])
    for cell, k in zip(place.subgridspec(1, 3), moments(timeline)):
        axes, (time, error, frames) = figure.add_subplot(cell), timeline.looks[k]
        for robot in timeline.graph.robots:
            path = timeline.maps[k][owner == robot][:, plane]
            path = path[np.isfinite(path).all(axis=1)]
            ends = [-1] if len(path) else None
            axes.plot(*path.T, color=colour_of(robot), marker="o", markersize=4, markevery=ends)
        state = f"{frames} separate frames" if frames > 1 else f"one frame, {error:.1f} m off"
        axes.set_title(f"After {time:.0f} s: {state}", fontsize=10)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set(xticks=[], yticks=[])


def _draw_error(axes: Any, result: Result, timeline: Timeline) -> None:
    times, errors, _ = zip(*timeline.looks)
    axes.plot(times, errors, color="#0072b2")
    for label, metres, colour in error_levels(result):
        axes.axhline(metres, color=colour, linestyle="--", linewidth=0.8, label=label)
    axes.set(xlabel="time (s)", ylabel="error (m)", xlim=(0, timeline.duration), ylim=(0, None))
    axes.legend(fontsize=8)
    axes.grid(alpha=0.3)


def _draw_contacts(axes: Any, rows: dict[str, list[tuple[float, float]]], seconds: float) -> None:
    for row, spans in enumerate(rows.values()):
        bars = [(start, end - start) for start, end in spans]
        axes.broken_barh(bars, (row - 0.35, 0.7), color="#555555")
    named = range(0, len(rows), 1 + len(rows) // _MAX_LEGEND)
    axes.set_yticks(named, [list(rows)[row] for row in named], fontsize=8)
    axes.set(ylabel="robots in contact", xlim=(0, seconds), ylim=(len(rows) - 0.5, -0.5))


def _draw_curve(axes: Any, result: Result) -> None:
    ticks, costs, wide = curve_of(result)
    axes.plot(ticks, costs, color="#0072b2", marker="o", markevery=[-1] if ticks else None)
    axes.set_yscale("log" if wide else "linear")
    axes.locator_params("x", nbins=3)  # ticks may have five digits
    axes.set(xlabel="tick", ylabel=f"{result.settings.metric} cost")
    axes.grid(alpha=0.3)
