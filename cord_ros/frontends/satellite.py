"""Satellite fixes as position priors, in metres east, north and up of a shared datum."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.frontends import messages
from cord_ros.frontends.antenna import Antenna
from cord_ros.frontends.mounts import Mounts
from cord_ros.frontends.optional import require
from cord_ros.frontends.settings import parse_numbers
from cord_ros.geometry import se3

FIX = "sensor_msgs/msg/NavSatFix"
_PERIOD = 10**9  # fixes closer in time than this share their error, so one of them counts
_UNSTATED_VARIANCE = np.array([3.0, 3.0, 6.0]) ** 2  # a plain receiver, east, north and up
_MAX_DISTANCE = 1e6  # metres; farther off, the datum is wrong or the fix is 0, 0


class Satellite:
    def __init__(self, robot: int, datum: str, mounts: Mounts, note: messages.Note) -> None:
        latitude, longitude, self._altitude = parse_numbers("datum", datum, 3)
        self._to_map = require("pyproj", "A datum").Transformer.from_pipeline(
            "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84"
            f" +lat_0={latitude!r} +lon_0={longitude!r} +h_0={self._altitude!r}"
        )
        self._key, self._note = make_keys(robot, BY_STAMP), note
        self._last_period: int | None = None
        self._mounts, self.antenna = mounts, Antenna()

    def convert(self, fix: Any) -> Factors:
        stamp = messages.nanoseconds(fix.header.stamp)
        if fix.status.status < 0 or stamp // _PERIOD == self._last_period:
            return Factors.empty()
        has_altitude = math.isfinite(fix.altitude)
        altitude = fix.altitude if has_altitude else self._altitude
        position = np.array(self._to_map.transform(fix.longitude, fix.latitude, altitude))
        if not np.abs(position).max() <= _MAX_DISTANCE:
            self._note("fix not finite or far from the datum", 1)
            return Factors.empty()
        self._last_period = stamp // _PERIOD
        stated = np.array(fix.position_covariance, float).reshape(3, 3)
        usable = (np.diag(stated) > 0) & np.isfinite(stated).all()
        usable &= fix.position_covariance_type != 0
        covariance = np.zeros((1, 6, 6))
        covariance[0, :3, :3] = np.where(
            np.outer(usable, usable), stated, np.diag(_UNSTATED_VARIANCE)
        )
        if not has_altitude:  # the datum's height, loosely, so that the map cannot tilt freely
            covariance[0, 2, :], covariance[0, :, 2], covariance[0, 2, 2] = 0.0, 0.0, 100.0**2
        # Without any /tf_static, nobody has said that the antenna is elsewhere.
        if (
            self._mounts.frames
            and (arm := self._mounts.of(fix.header.frame_id, "fix")[:3, 3]).any()
        ):
            offset, doubt = self.antenna.offset(stamp, position, covariance[0, 0, 0], arm)
            position = position - offset
            covariance[0, :2, :2] += doubt * np.eye(2)
        information = messages.information_from(covariance, self._note)
        if not information.any():  # variances so large that the fix says nothing
            return Factors.empty()
        pose = se3.pose(np.eye(3), position)
        return Factors.of(
            Kind.POSITION_PRIOR, self._key, self._key, pose, information, stamp, stamp
        )
