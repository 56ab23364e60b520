"""Reads a track from a ROS bag: from its odometry or pose, or else from its GPS fixes."""

from pathlib import Path
from typing import Any

import numpy as np

from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.logs import Track
from sttr_sitl.formats.ros.bag import Bag
from sttr_sitl.formats.ros.motion import POSE_TYPES, BagMotion, read_series
from sttr_sitl.formats.tables import Table
from sttr_sitl.formats.tracks.geodetic import GEODETIC, geodetic_track

_FIX = "NavSatFix"


def read(path: Path, topic: str | None = None) -> Track:
    """Read `topic`, or the one topic that can hold a track."""
    with Bag(path, [topic] if topic else [], "--set target.topic={}") as bag:
        usable = bag.topics(*POSE_TYPES, _FIX)
        if topic and topic.lstrip("/") not in (name.lstrip("/") for name in usable):
            raise InputError(
                f"target.topic: {quoted(topic)} is no pose or fix of {path}, which holds {bag.listing()}"
            )
        if not usable or any(bag.types[name] != _FIX for name in usable):
            return BagMotion(bag).track()
        fixes = read_series(bag, bag.one_of(usable, "track") or "", _fix)
    columns = {"t": fixes.times, **dict(zip(GEODETIC, fixes.values.T, strict=True))}
    return geodetic_track(Table(path, np.arange(len(fixes.times)) + 1, columns, {}))


def _fix(message: Any) -> tuple[float, float, float]:
    """NaN while the receiver's status is negative, which means no fix."""
    return message.latitude, message.longitude, message.altitude if message.status.status >= 0 else np.nan
