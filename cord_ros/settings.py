"""The agent's settings, declared once. Flags, ROS parameters and the docs' table come from here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from cord_ros.errors import CordError


def setting(
    default: Any,
    doc: str,
    *,
    choices: Sequence[str] = (),
    low: float = -math.inf,
    high: float = math.inf,
) -> Any:
    """A dataclass field with its description and its allowed values (bounds are inclusive)."""
    return field(
        default=default, metadata={"doc": doc, "choices": tuple(choices), "low": low, "high": high}
    )


@dataclass(frozen=True)
class Validated:
    """Base of the settings classes: refuses a value of the wrong type or out of range."""

    def __post_init__(self) -> None:
        for f in fields(self):
            value, kind, rule = getattr(self, f.name), type(f.default), f.metadata
            if kind is float and type(value) is int:
                value = float(value)
                object.__setattr__(self, f.name, value)
            if not isinstance(value, kind) or isinstance(value, bool) != (kind is bool):
                raise CordError(f"{f.name} must be of type {kind.__name__}, not {value!r}")
            if rule["choices"] and value not in rule["choices"]:
                raise CordError(
                    f"{f.name} must be one of {', '.join(rule['choices'])}, not {value!r}"
                )
            if isinstance(value, (int, float)) and not rule["low"] <= value <= rule["high"]:
                raise CordError(
                    f"{f.name} must be from {rule['low']:g} to {rule['high']:g}, not {value!r}"
                )


@dataclass(frozen=True)
class Settings(Validated):
    """Every robot of a team needs the same metric, weights, robust, preset and outline_poses."""

    metric: str = setting("geodesic", "The cost to minimise", choices=("geodesic", "chordal"))
    weights: str = setting(
        "full",
        "Geodesic cost: each factor's whole matrix, or two weights from it",
        choices=("full", "isotropic"),
    )
    robust: bool = setting(True, "Reject false closures")
    quiet: bool = setting(True, "Stop computing and sending once converged")
    rate: float = setting(20.0, "Ticks a second", low=0.1, high=1000.0)
    max_bytes_per_second: int = setting(
        0, "Cap on all that is sent to neighbours; 0 for none", low=0, high=2**31 - 1
    )

    keyframe_distance: float = setting(
        0.5, "Metres of odometry that make a keyframe", low=1e-3, high=1e6
    )
    keyframe_angle: float = setting(
        0.35, "Radians of odometry that make a keyframe", low=1e-3, high=3.0
    )
    keyframe_period: float = setting(
        10.0, "Seconds after which any motion makes a keyframe", low=1e-3, high=1e9
    )
    odometry_translation_sigma: float = setting(
        0.05,
        "Metres of error a keyframe from `odom`, or of a factor that states none",
        low=1e-6,
        high=1e2,
    )
    odometry_rotation_sigma: float = setting(
        0.01,
        "Radians of error a keyframe from `odom`, or of a factor that states none",
        low=1e-6,
        high=1e2,
    )
    closure_translation_sigma: float = setting(
        0.1, "Metres of error, where a closure or prior states none", low=1e-6, high=1e2
    )
    closure_rotation_sigma: float = setting(
        0.02, "Radians of error, where a closure or prior states none", low=1e-6, high=1e2
    )

    preset: str = setting(
        "default", "`paper` is the method as published, for study", choices=("default", "paper")
    )
    method: str = setting(
        "cord",
        "Paper preset: the dynamics or an overdamped limit (Gauss-Newton needs one robot)",
        choices=("cord", "jacobi", "gradient", "gauss-newton"),
    )
    mass: float = setting(0.8, "Paper preset: m", low=1e-9, high=1e9)
    damping: float = setting(2.0, "Paper preset: d", low=0.0, high=1e9)
    step: float = setting(1.0, "Paper preset: the time step", low=1e-12, high=1e3)
    mass_model: str = setting(
        "state", "Paper preset: whether the mass follows the poses", choices=("state", "constant")
    )
    prediction: bool = setting(True, "Paper preset: extrapolate neighbours from their velocities")

    outline_poses: int = setting(
        6000,
        "The most poses of the team on which a robot judges closures, and the most knots",
        low=200,
        high=100_000,
    )


PAPER_ONLY = ("method", "mass", "damping", "step", "mass_model", "prediction")
