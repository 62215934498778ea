"""The landmarks of a saved map. They are one of its attachments, so this layout is for good."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.factors.landmarks import MAX_LANDMARKS, is_name
from cord_ros.factors.noise import diagonal_information
from cord_ros.factors.observations import Observations
from cord_ros.geometry import se3
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.interface.views import Landmarks
from cord_ros.support.arrays import table

NAMES = b"names\n"  # begins an attachment that has a landmark's name a line
_PLACES = b"landmarks\n"
_ROW = np.dtype([("name", "S64"), ("oriented", "?"), ("pose", "<f8", 7)])
_FIRM = diagonal_information(0.005, 0.01)  # far under any sighting's sigmas


def with_landmarks(saved: PriorMap, landmarks: Landmarks) -> PriorMap:
    """In place of any that it has from an earlier map."""
    kept = [item for item in saved.attachments if not item[1].startswith((NAMES, _PLACES))]
    if landmarks.names:
        poses = se3.to_xyz_quaternion(landmarks.poses)
        rows = table(_ROW, name=landmarks.names, oriented=landmarks.oriented, pose=poses)
        kept.append((saved.robots[0], _PLACES + rows.tobytes()))
    return replace(saved, attachments=sorted(kept))


def landmarks_of(saved: PriorMap) -> Observations:
    """As priors. Screening sees to bad numbers."""
    data = b"".join(d[len(_PLACES) :] for _, d in saved.attachments if d.startswith(_PLACES))
    rows = np.frombuffer(data, _ROW, min(len(data) // _ROW.itemsize, MAX_LANDMARKS))
    names = [name.decode(errors="replace") for name in rows["name"].tolist()]
    rows = rows[np.array(list(map(is_name, names)), bool)]
    with np.errstate(all="ignore"):
        poses = se3.from_xyz_quaternion(rows["pose"])
    return Observations.places(list(filter(is_name, names)), poses, rows["oriented"], _FIRM)
