"""sensor_msgs/LaserScan to the laser front-end's scans, and back."""

from __future__ import annotations

from array import array
from typing import Any

import numpy as np

from cord_ros.frontends import messages
from cord_ros.frontends.settings import FrontendSettings, parse_numbers, parse_pose
from cord_ros.laser.matching.scan import Scan
from cord_ros.laser.options import LaserOptions
from cord_ros.laser.plane import Pose
from cord_ros.support.arrays import Floats

LASER_SCAN = "sensor_msgs/msg/LaserScan"
LASER_FACTORS = "laser_factors"  # the topic on which a node tells what its front-end measured


def laser_options(settings: FrontendSettings) -> LaserOptions:
    delay, start = settings.scan_delay, settings.start_pose
    return LaserOptions(
        None if delay == "auto" else parse_numbers("scan_delay", delay, 1)[0],
        settings.scan_order,
        settings.localise_only,
        Pose.of(parse_pose("start_pose", start)) if start else None,
        # Fixes and point clouds hang on the keyframes at their stamps.
        keep_all_keyframes=settings.keep_all_keyframes
        or bool(settings.datum or settings.map_voxel),
    )


def scan_from_message(message: Any, mount: Floats) -> Scan:
    return Scan(
        messages.nanoseconds(message.header.stamp),
        np.array(message.ranges, np.float32),
        float(message.angle_min),
        float(message.angle_increment),
        float(message.range_min),
        float(message.range_max),
        mount,
        float(message.time_increment),
    )


def scan_to_message(make: messages.Make, scan: Scan, frame: str) -> Any:
    return make(
        LASER_SCAN,
        header=messages.header_message(make, scan.stamp, frame),
        angle_min=scan.angle_min,
        angle_max=scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1),
        angle_increment=scan.angle_increment,
        time_increment=scan.time_increment,
        scan_time=0.0,
        range_min=scan.range_min,
        range_max=scan.range_max,
        ranges=array("f", np.asarray(scan.ranges, np.float32).tobytes()),
        intensities=array("f"),
    )
