"""The output folder of `cord solve` and `cord team`."""

from __future__ import annotations

import argparse
import json
import logging
import re
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from cord_ros.cli import page, picture
from cord_ros.cli.drawing import headline
from cord_ros.errors import CordError
from cord_ros.factors.calibration import EXACT
from cord_ros.factors.keys import robot_of
from cord_ros.factors.kinds import LISTED, Kind
from cord_ros.formats.faults import Journal
from cord_ros.formats.results.closure_table import closure_table
from cord_ros.formats.results.landmark_table import landmark_table
from cord_ros.formats.results.map_server import write_map
from cord_ros.formats.results.result import Result
from cord_ros.formats.results.write import (
    write_covariances,
    write_file,
    write_g2o,
    write_ply,
    write_tum,
)
from cord_ros.formats.stored.saved_map import SAVED_MAP, saved_map_at, write_saved_map
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.inputs.saved_landmarks import with_landmarks
from cord_ros.ros.summary import about_closures

log = logging.getLogger(__name__)

_OURS = re.compile(
    r"result\.g2o|report\.json|(trace|closures|covariances|landmarks)\.csv|map\.(png|html|ply|cord)"
    r"|robot[0-9]+\.tum"
)
_OF_SCANS = re.compile(r"map\.(yaml|pgm)|scans_robot[0-9]+\.tum")


def spare(prior_map: str, out: Path) -> None:
    if prior_map and saved_map_at(prior_map).resolve().parent == out.resolve():
        raise CordError(f"the results would overwrite the prior map in {out}: choose another --out")


def prepare(args: argparse.Namespace) -> None:
    """Fail now, not after the run, if its results could not be written."""
    for path in map(Path, args.input):
        if path.resolve().parent == args.out.resolve() and _OURS.fullmatch(path.name):
            raise CordError(f"the results would overwrite {path}: choose another --out")
    if args.html:
        page.require_plotly()
    try:
        args.out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=args.out).close()
    except OSError as error:
        raise CordError(f"cannot write to the folder {args.out}: {error.strerror}") from error


def write_results(args: argparse.Namespace, result: Result, name: str, warned: Journal) -> None:
    """Write every file, and print the summary. `name` titles the pictures."""
    folder = args.out
    result = result.with_small_ids() if args.small_ids else result
    graph, stamps, owner = result.graph, result.stamps, robot_of(result.graph.keys)
    earlier = {f for f in folder.glob("*") if _OURS.fullmatch(f.name)}
    if any(folder.glob("scans_robot*.tum")):  # else a map.yaml is the user's own
        earlier |= {f for f in folder.glob("*") if _OF_SCANS.fullmatch(f.name)}
    earlier = earlier if folder / "report.json" in earlier else set()
    (folder / "report.json").unlink(missing_ok=True)  # it comes last, and marks a whole result

    def output(file: str) -> Path:
        earlier.discard(folder / file)
        return folder / file

    write_g2o(output("result.g2o"), graph, result.poses, result.settings)
    for robot in graph.robots:
        write_tum(output(f"robot{robot}.tum"), stamps[owner == robot], result.poses[owner == robot])
    write_file(output("trace.csv"), _trace(result))
    write_covariances(output("covariances.csv"), graph, stamps, result.covariances)
    whole = result.whole
    ids = whole.graph.ids[np.sort(whole.ends[LISTED[whole.graph.factors.kind]])]
    write_file(output("closures.csv"), closure_table(result.closures, ids))
    if len(rows := result.main[result.placed[result.main]]):
        saved = PriorMap.of(graph.keys[rows], result.poses[rows], result.attachments)
        write_saved_map(output(SAVED_MAP), with_landmarks(saved, result.main_landmarks[0]))
    if result.main_landmarks[0].names:
        write_file(output("landmarks.csv"), landmark_table(*result.main_landmarks))
    faults = _warn(result, warned.faults)
    report = result.report() | {"faults": faults, "warnings": warned.warnings}
    entries = (f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in report.items())
    text = "{\n" + ",\n".join(entries) + "\n}\n"
    if result.cloud is not None:
        write_ply(output("map.ply"), result.cloud)
    for robot, scans in result.scan_poses.items():
        write_tum(output(f"scans_robot{robot}.tum"), *scans)
    if result.grid is not None:
        write_map(output("map.yaml"), output("map.pgm"), result.grid)
    name = "".join(c if c.isprintable() else "?" for c in name)
    try:
        image = picture.render(result, name)
    except CordError as error:
        log.warning("%s", error)
    else:
        write_file(output("map.png"), image)
    if args.html:
        write_file(output("map.html"), page.render(result, name))
    for stale in earlier:  # another run's file would pass for this one's
        stale.unlink(missing_ok=True)
    write_file(folder / "report.json", text)
    _summarise(folder, result)


def _trace(result: Result) -> str:
    rows = (
        f"{s.tick},{s.cost:.12g},{s.kinetic:.12g},{s.potential:.12g},"
        f"{s.kinetic + s.potential:.12g},{s.bytes_sent}\n"
        for s in result.trace
    )
    return "tick,cost,kinetic,potential,total,bytes_sent\n" + "".join(rows)


def _warn(result: Result, on_reading: Counter[str]) -> Counter[str]:
    """Returns all faults. Robots that are fed a bag find again those that reading it found."""
    if not result.converged:
        log.warning("the run reached its limit before the team had converged")
    if len(result.parts) > 1:
        sizes = ", ".join(str(part["poses"]) for part in result.parts[:8])
        log.warning(
            "the map has %d disconnected parts, each in its own frame (poses: %s%s)",
            len(result.parts), sizes, ", ..." * (len(result.parts) > 8),
        )  # fmt: skip
        log.warning(
            "%s only the part of %d poses",
            "the grid and the saved map hold" if result.grid else "the saved map holds",
            len(result.main),
        )
    if result.graph.earlier.any() and (apart := result.apart):
        robots = ", ".join(map(str, apart))
        log.warning(
            "these robots did not join the prior map, so what is saved lacks them: %s", robots
        )
    for sentence in result.details.get("waiting_for", ()):
        log.warning("%s", sentence)
    if missing := len(np.unique(result.ends[~result.placed[result.ends]])):
        log.warning("%d poses have no estimate, and stay at their vertex or the origin", missing)
    rejected = int((result.rejected & (result.graph.factors.kind == Kind.CLOSURE)).sum())
    kept = int((result.graph.factors.kind == Kind.CLOSURE).sum()) - rejected
    for sentence in about_closures(kept, rejected):
        log.warning("%s", sentence)
    if len(robots_unsure := result.unsure.nonzero()[0]):
        log.warning(
            "another map, up to %.0f m from this one, is about as likely (robots: %s)",
            result.unsure.max(), ", ".join(map(str, robots_unsure)),
        )  # fmt: skip
    in_run: Counter[str] = Counter(result.details.get("faults", {}))
    faults = on_reading | in_run
    for rule in faults - on_reading:
        log.warning("input repaired or dropped: %s (%d)", rule, faults[rule])
    return faults


def _summarise(folder: Path, result: Result) -> None:
    print(headline(result))
    print(f"{result.rejected.sum()} closures rejected, {result.bytes_sent / 1e6:.2f} MB sent")
    if result.verdicts is not None:
        report = result.report()
        counts = ", ".join(
            f"{count} {verdict}" for verdict, count in report["observations"].items()
        )
        print(f"ranges and sightings: {counts}; {report['landmarks']} landmarks placed")
        if (found := result.landmarks.calibration) != EXACT:
            print(f"the radios report {found[0]:.3f} times the distance, plus {found[1]:.2f} m")
    if result.errors:
        errors = (f"{m:.3f} m {name.removeprefix('error_')}" for name, m in result.errors.items())
        print(f"error against ground truth: {', '.join(errors)}")
    print(f"results and picture in {folder}")
