"""`vehicle_local_position` as a track in the world frame."""

import numpy as np
import pymap3d
import pymap3d.rcurve

from sttr_sitl.core.geometry.frames import NED_FROM_WORLD, length
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.logs import Track
from sttr_sitl.formats.not_logged import NotLoggedError
from sttr_sitl.formats.px4.resets import Reset, position_steps
from sttr_sitl.formats.px4.topic import Rows, Topic

Origin = tuple[float, float, float]
"""Latitude and longitude in degrees, and altitude above mean sea level in m."""

AXES, VALID = ("x", "y", "z"), ("xy_valid", "z_valid")
_RESETS = {
    "position": (("x", "y"), "xy_valid", "xy_reset_counter", ("delta_xy[0]", "delta_xy[1]")),
    "height": (("z",), "z_valid", "z_reset_counter", ("delta_z",)),
}
"""For each part of the estimate: its axes, its validity flag, its reset counter and its latest step."""
FIELDS = (
    *(*AXES, "vx", "vy", "vz", "v_xy_valid", "v_z_valid", "timestamp_sample"),
    *(name for _, flag, counter, deltas in _RESETS.values() for name in (flag, counter, *deltas)),
)
"""All that `local_track` reads, beside `timestamp`."""
_REFERENCE, _GLOBAL = ("ref_lat", "ref_lon", "ref_alt"), ("xy_global", "z_global")
_SPHERE_RADIUS_M = 6_371_000.0
"""PX4's CONSTANTS_RADIUS_OF_EARTH."""
_FASTEST_M_S = 1e3
"""A logged speed past this is damage."""


class LocalPosition:
    """The estimate wherever PX4 flagged it as valid."""

    def __init__(self, topic: Topic) -> None:
        self._topic, self._rows = topic, topic.usable(AXES, VALID)
        if len(self._rows) < 2:
            unset = [flag for flag in VALID if topic.flagged(flag).sum() < 2]
            cause = (
                f"{unset[0]} is never set, as indoors without GPS" if unset else "it has no two sound samples"
            )
            raise NotLoggedError(f"{topic.path}: the log has no position fix ({topic.name}: {cause})")
        self._steps = {}
        for quantity, (axes, flag, counter, deltas) in _RESETS.items():
            rows = topic.usable(axes, [flag])
            self._steps[quantity] = topic.times[rows], position_steps(topic, rows, axes, counter, deltas)

    @property
    def resets(self) -> list[Reset]:
        """Those after the first fix."""
        return [
            Reset(float(times[row]), quantity, length(steps[row]), " m")
            for quantity, (times, steps) in self._steps.items()
            for row in np.flatnonzero(steps.any(axis=1) & (times > self._topic.times[self._rows[0]]))
        ]

    def local_track(self, anchor_s: float = -np.inf) -> Track:
        """The track with its resets taken out, about PX4's local origin as it stood at `anchor_s`."""
        times = self._topic.times[self._rows]
        ned = self._topic.values(*AXES)[self._rows] - self._stepped(times)
        ned += self._stepped(np.array([max(anchor_s, times[0])]))
        return self._track(self._rows, ned @ NED_FROM_WORLD)

    def global_track(self, origin: Origin) -> Track:
        """The track about `origin`. Its resets stay in, since each corrects the place on the earth."""
        topic = self._topic
        rows = topic.usable((*AXES, *_REFERENCE), (*VALID, *_GLOBAL))
        if len(rows) < 2:
            raise NotLoggedError(
                f"{topic.path}: its position is not tied to the earth ({', '.join(_GLOBAL)} are not set), as "
                "without GPS, so --origin cannot place it"
            )
        positions = topic.values(*AXES)[rows] @ NED_FROM_WORLD
        # PX4 maps degrees to metres on a sphere, and the earth is an ellipsoid.
        radii = [pymap3d.rcurve.transverse(origin[0]), pymap3d.rcurve.meridian(origin[0])]
        positions[:, :2] *= np.array(radii) / _SPHERE_RADIUS_M
        positions += np.column_stack(pymap3d.geodetic2enu(*topic.values(*_REFERENCE)[rows].T, *origin))
        return self._track(rows, positions)

    def height_at(self, t: float) -> float | None:
        """The height in `local_track()` at `t`, which is often known before the fix. None if it is not."""
        rows = self._topic.usable(["z"], ["z_valid"])
        if not len(rows := rows[self._topic.times[rows] <= t]):
            return None
        then, first = self._stepped(self._topic.times[[rows[-1], self._rows[0]]])[:, 2]
        return -float(self._topic.values("z")[rows[-1], 0] - then + first)

    def _stepped(self, at: Array) -> Array:
        """The sum of all resets up to each time, (n, 3) in NED."""
        return np.hstack(
            [
                steps.cumsum(axis=0)[np.maximum(np.searchsorted(times, at, side="right") - 1, 0)]
                for times, steps in self._steps.values()
            ]
        )

    def _track(self, rows: Rows, positions: Array) -> Track:
        """With the logged velocities, or with differences of the positions where those are not valid."""
        topic = self._topic
        times, logged = topic.times[rows], topic.values("vx", "vy", "vz", absent=np.nan)[rows]
        valid = topic.flagged("v_xy_valid", "v_z_valid")[rows] & (np.abs(logged) < _FASTEST_M_S).all(axis=1)
        differenced = np.gradient(topic.values(*AXES)[rows] - self._stepped(times), times, axis=0)
        return Track(times, positions, np.where(valid[:, None], logged, differenced) @ NED_FROM_WORLD)
