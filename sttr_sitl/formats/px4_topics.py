"""Reads PX4's topics, from whichever file holds them, and takes out the steps of its estimator's resets.

At a reset PX4 adds one to a counter, and publishes the size of that latest step alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pymap3d
import pymap3d.rcurve
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.earth import on_earth_deg
from sttr_sitl.core.geometry.frames import NED_FROM_WORLD, length
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.logs import NotLoggedError, Track

TopicRows = NDArray[np.intp]
_LARGEST_VALUE = 1e8
"""No position in m, speed or rate comes near this, so a larger value is damage."""
_STRAY_S = 600.0
"""A sample this far from the times of its neighbours is damage. Dropouts last seconds at most."""
_COUNTER_WRAP = 256
"""The counters are uint8."""
_SHORT_GAP_S = 1.0
"""Over this time, the logged velocity predicts the next position to well within a metre."""
_SLACK_M = 1.0
_SLACK_M_S2 = 1.0
"""How far that prediction may miss: a fixed part, and a part that grows with the gap squared."""
_NOTED_M = 0.05
_NOTED_DEG = 0.2
"""Smaller resets are in most logs, and are below the noise of a position or a bearing."""
Px4Origin = tuple[float, float, float]
"""Latitude and longitude in degrees, and altitude above mean sea level in m."""
AXES = ("x", "y", "z")
VALID = ("xy_valid", "z_valid")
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
_REFERENCE = ("ref_lat", "ref_lon", "ref_alt")
_LARGEST_REFERENCE = (90, 180, 1e5)
"""A latitude, a longitude or an altitude in m that is beyond these is damage."""
_GLOBAL = ("xy_global", "z_global")
_SPHERE_RADIUS_M = 6_371_000.0
"""PX4's CONSTANTS_RADIUS_OF_EARTH."""
_FASTEST_M_S = 1e3
"""A logged speed past this is damage."""


@dataclass(frozen=True)
class Topic:
    """The samples of one topic, with a column for each field under PX4's own name, such as `q[0]`."""

    path: Path
    name: str
    fields: Mapping[str, NDArray[Any]]

    @cached_property
    def times(self) -> Array:
        """When each sample was taken, in s since boot."""
        published = self.values("timestamp")[:, 0]
        sampled = self.values("timestamp_sample", absent=0.0)[:, 0]
        return np.where(sampled > 0, sampled, published) / 1e6

    def values(self, *names: str, absent: float | None = None) -> Array:
        """Give fields side by side, (n, len(names)).

        `absent` stands in for one that this PX4 release lacks.
        """
        if absent is None and (missing := [name for name in names if name not in self.fields]):
            raise InputError(f"{self.path}: {self.name} has no {', '.join(missing)}")
        filler = np.full(len(next(iter(self.fields.values()))), absent, float)
        with np.errstate(invalid="ignore"):
            return np.column_stack([self.fields.get(name, filler).astype(float) for name in names])

    def flagged(self, *flags: str) -> NDArray[np.bool_]:
        """Tell which samples have all of these flags set. A flag that was not logged counts as set."""
        return np.asarray((self.values(*flags, absent=1.0) > 0).all(axis=1))

    def usable(self, names: Sequence[str], flags: Sequence[str] = ()) -> TopicRows:
        """Find the samples with sound values for `names` and with every flag set, in strict time order."""
        times = self.times
        sound = (np.abs(self.values(*names)) < _LARGEST_VALUE).all(axis=1)
        # As a column, since SciPy's path for one dimension goes wrong on one or two samples.
        typical = median_filter(times[:, None], size=(5, 1), mode="mirror")[:, 0]
        sound &= np.abs(times - typical) < _STRAY_S
        rows = np.flatnonzero(sound & self.flagged(*flags) if flags else sound)
        return rows[np.unique(times[rows], return_index=True)[1]]


@dataclass(frozen=True)
class Reset:
    """A step in the estimate, first seen at time `t`."""

    t: float
    quantity: str
    size: float
    unit: str

    @property
    def matters(self) -> bool:
        return self.size >= (_NOTED_M if self.unit == " m" else _NOTED_DEG)

    def __str__(self) -> str:
        return f"{self.quantity} by {self.size:.3g}{self.unit} at {self.t:.2f} s"


def _position_steps(
    topic: Topic, rows: TopicRows, axes: tuple[str, ...], counter: str, deltas: tuple[str, ...]
) -> Array:
    """Find the reset between each of `rows` and the one before it, (n, len(axes)) in m. Mostly zero."""
    times = topic.times[rows]
    positions = topic.values(*axes)[rows]
    velocities = np.nan_to_num(topic.values(*(f"v{axis}" for axis in axes), absent=np.nan)[rows], posinf=0)
    logged = topic.values(*deltas, absent=np.nan)[rows]
    counts = _resets_between(topic, rows, counter)
    steps = np.zeros_like(positions)
    for row in np.flatnonzero(counts):
        gap = times[row] - times[row - 1]
        unflown = positions[row] - positions[row - 1] - velocities[row - 1 : row + 1].mean(axis=0) * gap
        candidates = [logged[row]] if counts[row] == 1 or gap > _SHORT_GAP_S else []
        if gap > _SHORT_GAP_S:  # A reset while the fix was lost may only have undone that time's drift.
            candidates.append(np.zeros(len(axes)))
        fitting = [step for step in candidates if length(step - unflown) <= _SLACK_M + _SLACK_M_S2 * gap**2]
        steps[row] = min(fitting, key=lambda step: length(step - unflown), default=unflown)
    return steps


def attitude_steps(topic: Topic, rows: TopicRows, ned_from_frd: Rotation) -> dict[int, Rotation]:
    """Find the turn in NED that each reset put before the attitude, by the row that follows it."""
    logged = topic.values(*(f"delta_q_reset[{i}]" for i in range(4)), absent=np.nan)[rows]
    counts = _resets_between(topic, rows, "quat_reset_counter")
    steps = {}
    for row in np.flatnonzero(counts).tolist():
        if counts[row] == 1 and np.isclose(length(logged[row]), 1, atol=0.01):
            steps[row] = Rotation.from_quat(logged[row], scalar_first=True)
        else:  # Several resets between two samples: all of the change in heading is put down to them.
            turn = (ned_from_frd[row] * ned_from_frd[row - 1].inv()).as_rotvec()
            steps[row] = Rotation.from_rotvec([0, 0, turn[2]])
    return steps


def _resets_between(topic: Topic, rows: TopicRows, counter: str) -> Array:
    counts = np.nan_to_num(topic.values(counter, absent=0.0)[rows, 0])
    return np.diff(counts, prepend=counts[:1]) % _COUNTER_WRAP


class LocalPosition:
    """The topic `vehicle_local_position` as a track in the world frame, wherever PX4 flagged it as valid."""

    def __init__(self, topic: Topic) -> None:
        self._topic = topic
        self._rows = topic.usable(AXES, VALID)
        if len(self._rows) < 2:
            unset = [flag for flag in VALID if topic.flagged(flag).sum() < 2]
            cause = (
                f"{unset[0]} is never set, as indoors without GPS" if unset else "it has no two sound samples"
            )
            raise NotLoggedError(f"{topic.path}: the log has no position fix ({topic.name}: {cause})")
        self._steps = {}
        for quantity, (axes, flag, counter, deltas) in _RESETS.items():
            rows = topic.usable(axes, [flag])
            self._steps[quantity] = topic.times[rows], _position_steps(topic, rows, axes, counter, deltas)

    @property
    def resets(self) -> list[Reset]:
        """The resets that came after the first fix."""
        return [
            Reset(float(times[row]), quantity, length(steps[row]), " m")
            for quantity, (times, steps) in self._steps.items()
            for row in np.flatnonzero(steps.any(axis=1) & (times > self._topic.times[self._rows[0]]))
        ]

    def local_track(self, anchor_s: float = -np.inf) -> Track:
        """Give the track with its resets taken out, about PX4's local origin as it stood at `anchor_s`."""
        times = self._topic.times[self._rows]
        ned = self._topic.values(*AXES)[self._rows] - self._stepped(times)
        ned += self._stepped(np.array([max(anchor_s, times[0])]))
        return self._track(self._rows, ned @ NED_FROM_WORLD)

    def global_track(self, origin: Px4Origin) -> Track:
        """Give the track about `origin`. Its resets stay in, since each corrects the place on the earth."""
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

    def origin_deg(self) -> tuple[float, float] | None:
        """Give the latitude and longitude from which `local_track()` counts. None if there was no GPS.

        That is PX4's reference, moved by the resets that the track leaves out.
        """
        topic = self._topic
        try:
            rows = topic.usable((*AXES, *_REFERENCE), (*VALID, *_GLOBAL))
        except InputError:  # it has no reference
            return None
        if len(rows) < 2 or not (np.abs(topic.values(*_REFERENCE)[rows]) <= _LARGEST_REFERENCE).all():
            return None
        reference = tuple(topic.values(*_REFERENCE)[rows[0]].tolist())
        placed = self.global_track(reference)
        local = self.local_track()
        offsets_m = placed.positions - local.positions[np.isin(self._rows, rows)]
        latitude, longitude = on_earth_deg(np.median(offsets_m[:, :2], axis=0)[None], reference)[0].tolist()
        return latitude, longitude

    def height_at(self, t: float) -> float | None:
        """Give the height in `local_track()` at `t`, which is often known before the fix.

        None if it is not.
        """
        rows = self._topic.usable(["z"], ["z_valid"])
        if not len(rows := rows[self._topic.times[rows] <= t]):
            return None
        then, first = self._stepped(self._topic.times[[rows[-1], self._rows[0]]])[:, 2]
        return -float(self._topic.values("z")[rows[-1], 0] - then + first)

    def _stepped(self, at: Array) -> Array:
        """Give the sum of all resets up to each time, (n, 3) in NED."""
        return np.hstack(
            [
                steps.cumsum(axis=0)[np.maximum(np.searchsorted(times, at, side="right") - 1, 0)]
                for times, steps in self._steps.values()
            ]
        )

    def _track(self, rows: TopicRows, positions: Array) -> Track:
        """Make a track with the logged velocities, or with differenced ones where those are not valid."""
        topic = self._topic
        times = topic.times[rows]
        logged = topic.values("vx", "vy", "vz", absent=np.nan)[rows]
        valid = topic.flagged("v_xy_valid", "v_z_valid")[rows] & (np.abs(logged) < _FASTEST_M_S).all(axis=1)
        differenced = np.gradient(topic.values(*AXES)[rows] - self._stepped(times), times, axis=0)
        return Track(times, positions, np.where(valid[:, None], logged, differenced) @ NED_FROM_WORLD)
