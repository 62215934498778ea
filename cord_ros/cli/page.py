"""map.html: one interactive page that needs no network."""

from __future__ import annotations

import html
from typing import Any

import numpy as np

from cord_ros.cli.drawing import (
    MAX_CLOUD,
    cloud_of,
    contact_rows,
    curve_of,
    error_levels,
    headline,
    lines_of,
)
from cord_ros.formats.results.result import Result
from cord_ros.formats.results.timeline import Timeline
from cord_ros.frontends.optional import require
from cord_ros.support.arrays import Floats

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{name}</title>
<style>
body {{ margin: 0; font: 15px system-ui, sans-serif; color: #222; background: #fff }}
header {{ padding: 12px 20px }}
h1 {{ margin: 0; font-size: 20px; overflow-wrap: anywhere }}
p {{ margin: 4px 0 0 }}
main {{ display: grid; grid-template-columns: 2fr 1fr }}
@media (max-width: 800px) {{ main {{ grid-template-columns: 1fr }} }}
section {{ min-width: 0; height: calc(100vh - 110px); min-height: 360px }}
#mission {{ grid-column: 1 / -1; height: 480px }}
</style>
</head>
<body>
<header><h1>{name}</h1><p>{summary}</p>
<p>Drag to turn the map, scroll to zoom, and click the legend to hide a line.
Point at the dot on a closure for its name.</p></header>
<main>
<section>{map}</section>
<section>{curve}</section>{mission}
</main>
</body>
</html>
"""
_CONFIG = {"displaylogo": False, "responsive": True, "showSendToCloud": False}


def require_plotly() -> Any:
    return require("plotly.graph_objects", "--html")


def render(result: Result, name: str) -> str:
    plotly = require_plotly()
    layout = {"template": "plotly_white", "margin": {"l": 10, "r": 20, "t": 30, "b": 10}}
    ticks, costs, wide = curve_of(result)
    curve = plotly.Figure(plotly.Scatter(x=ticks, y=costs), layout)
    curve.update_xaxes(title="tick")
    curve.update_yaxes(title=f"{result.settings.metric} cost", type="log" if wide else "linear")
    robots, poses = len(result.graph.robots), len(result.poses)
    options = {"full_html": False, "config": _CONFIG, "default_height": "100%"}
    summary, mission = f"{robots} robots, {poses} poses, {headline(result)}", ""
    if result.timeline and result.timeline.looks:
        figure = _mission(plotly, result, result.timeline, layout)
        drawn = figure.to_html(include_plotlyjs=False, div_id="errors", **options)
        mission = f'\n<section id="mission">{drawn}</section>'
        summary += '. <a href="#mission">Error over time</a>'
    return _PAGE.format(
        name=html.escape(name),
        summary=summary,
        mission=mission,
        map=_map(plotly, result, layout).to_html(include_plotlyjs=True, div_id="map", **options),
        curve=curve.to_html(include_plotlyjs=False, div_id="curve", **options),
    )


def _mission(plotly: Any, result: Result, timeline: Timeline, layout: dict[str, Any]) -> Any:
    times, errors, _ = zip(*timeline.looks)
    figure = plotly.Figure(plotly.Scatter(x=times, y=errors, name="error"), layout)
    figure.update_traces(line_color="#0072b2")
    span = [0, timeline.duration]
    for label, metres, colour in error_levels(result):
        pen = {"color": colour, "dash": "dash", "width": 1}
        figure.add_scatter(x=span, y=[metres] * 2, name=label, mode="lines", line=pen)
    figure.update_layout(
        xaxis={"title": "mission time (s)", "range": span},
        yaxis={"title": "error (m)", "rangemode": "tozero"},
    )
    if rows := contact_rows(timeline):
        bars = [(name, start, end - start) for name in rows for start, end in rows[name]]
        names, starts, lengths = ([bar[column] for bar in bars] for column in range(3))
        style = {"orientation": "h", "marker": {"color": "#555555", "line_width": 0}}
        figure.add_bar(y=names, base=starts, x=lengths, yaxis="y2", name="in contact", **style)
        pairs = {"type": "category", "categoryarray": list(rows), "range": [len(rows) - 0.5, -0.5]}
        figure.update_layout(
            xaxis_anchor="y2",
            yaxis_domain=[0.4, 1],
            yaxis2={"title": "robots", "domain": [0, 0.35], **pairs},
        )
    return figure


def _map(plotly: Any, result: Result, layout: dict[str, Any]) -> Any:
    def scatter(points: Floats, **style: Any) -> Any:
        x, y, z = np.round(points, 3).T
        return plotly.Scatter3d(x=x, y=y, z=z, **style)

    figure = plotly.Figure(layout=layout)
    if len(cloud := cloud_of(result)):
        marker = {"size": 1, "color": "#b0b0b0"}
        figure.add_trace(scatter(cloud, name="map", mode="markers", marker=marker))
    if result.grid is not None:
        walls = result.grid.walls()
        cloud = np.vstack([cloud, walls := walls[:: 1 + len(walls) // MAX_CLOUD]])
        marker = {"size": 1, "color": "#222222"}
        figure.add_trace(scatter(walls, name="occupied cells", mode="markers", marker=marker))
    for line in lines_of(result):
        pen = {"color": line.colour, "width": 3 * line.width}
        style: dict[str, Any] = {"name": line.name, "legendgroup": line.name}
        if not line.width:
            style |= {"text": line.labels, "hoverinfo": "text", "mode": "markers"}
            figure.add_trace(
                scatter(line.points, marker={"size": 6, "color": line.colour}, **style)
            )
            continue
        hover = "skip" if line.labels else None
        figure.add_trace(scatter(line.points, mode="lines", line=pen, hoverinfo=hover, **style))
        if line.labels:  # a line answers the pointer only at its ends, which poses hide
            style |= {"text": line.labels, "hoverinfo": "text", "mode": "markers"}
            middles, marker = (
                (line.points[::3] + line.points[1::3]) / 2,
                {"size": 2, "color": line.colour},
            )
            figure.add_trace(scatter(middles, marker=marker, showlegend=False, **style))
    # One scale on all axes, with room for a flat map.
    points = np.vstack([result.poses[:, :3, 3], cloud])
    extent, centre = np.ptp(points, axis=0), (points.min(axis=0) + points.max(axis=0)) / 2
    extent = 1.05 * np.maximum(extent, 0.1 * max(extent.max(), 1.0))
    scene: dict[str, Any] = {
        f"{axis}axis": {"title": f"{axis} (m)", "range": [c - e / 2, c + e / 2]}
        for axis, c, e in zip("xyz", centre, extent)
    }
    scene["aspectratio"] = dict(zip("xyz", 1.6 * extent / np.linalg.norm(extent)))
    return figure.update_layout(scene=scene, showlegend=True, legend={"orientation": "h", "y": 0})
