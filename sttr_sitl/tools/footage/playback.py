"""Gives each frame the sensors that an observer would have had: from the logs, or those of a still camera."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from sttr_sitl.autonomy.perception.egomotion import LONGEST_GYRO_GAP_S, integrate
from sttr_sitl.core.stamped import Array, Frame, Gyro, Odometry, Sensors
from sttr_sitl.tools.footage.gyro import period_s
from sttr_sitl.tools.footage.logs import Logs, camera_mount
from sttr_sitl.tools.footage.settings import MountSettings

_LONGEST_GAP_S = 0.5
"""A position or an attitude is carried forward for at most this long. At 2 m/s² that costs 0.25 m."""
_LONGEST_BRIDGE_S = 2.1
"""Samples up to this far apart are interpolated, which covers a topic at 1 Hz with one sample lost."""
_JITTER = 1.5
"""A gap of more than this many usual periods is a dropout."""
_ROUNDING_S = 1e-6
"""Logs count in microseconds, so times that differ by less are the same."""
_GYRO_PERIOD_S = 0.02
"""Short enough that perception finds no gap in the gyro."""
_LONGEST_STEP_S = 1.0
"""Perception gives no rate between frames even half this far apart, so more samples would go unused."""


class Playback:
    """Gives each frame its sensors, on the logs' clock."""

    def __init__(self, logs: Logs, camera: MountSettings) -> None:
        """Take the mount from the logs.

        A bag's transforms stand in for those of the settings that are zero.
        """
        self._logs = logs
        self._clock_offset_s = camera.clock_offset_s
        fixed = camera_mount(np.array([[0.0, camera.pitch_down_deg, 0.0]]))
        self.offset_m = camera.offset_m
        mount = np.zeros(1), fixed
        if (placed := logs.placement) is not None:
            if not camera.pitch_down_deg:
                mount = placed.times, Rotation.from_matrix(placed.matrices[:, :3, :3])
            if not any(self.offset_m):
                self.offset_m = tuple(np.median(placed.matrices[:, :3, 3], axis=0).tolist())
        self._mount = logs.mount or mount
        usual_gap_s = min(_JITTER * period_s(logs.attitude[0]), _LONGEST_BRIDGE_S)
        self._attitude_bridge_s = max(usual_gap_s, _LONGEST_GAP_S)
        self._gyro_given = 0

    def sensors(self, frame: Frame) -> Sensors | None:
        """Give the sensors at a frame, or None if the logs have no pose for it. Frames come in time order."""
        t = frame.t + self._clock_offset_s
        gyro = self._logs.gyro
        if (attitude := self._attitude(t)) is None or (motion := self._motion(t, attitude[0])) is None:
            return None
        # A sample is the mean over the time before it, so the first one after the frame is needed too.
        first, last = np.searchsorted(gyro.times, (t - 2 * _LONGEST_GAP_S, t - _ROUNDING_S))
        given = slice(max(int(first), self._gyro_given), int(last) + 1)
        self._gyro_given = given.stop
        samples = Gyro(gyro.times[given], gyro.rates[given])
        odometry = Odometry(attitude[0], *motion, attitude[1])
        body_from_camera = _interpolated(*self._mount, t)
        return Sensors(t, odometry, samples, body_from_camera, replace(frame, t=t))

    def _attitude(self, t: float) -> tuple[float, Array] | None:
        """Give a time and world_from_body then.

        It is the newest logged, if the gyro can carry that on to `t`.
        """
        times, attitudes = self._logs.attitude
        if (row := _newest(times, t)) < 0:
            return None
        then = float(times[row])
        logged = attitudes[row].as_matrix()
        if row + 1 == len(times) or t - then <= LONGEST_GYRO_GAP_S:
            return (then, logged) if t - then <= _LONGEST_GAP_S else None
        if t - then <= _LONGEST_BRIDGE_S and self._gyro_covers(then, t):
            # In short pieces, since `integrate` is exact only for small turns.
            for start, end in pairwise(np.linspace(then, t, math.ceil((t - then) / LONGEST_GYRO_GAP_S) + 1)):
                logged = logged @ integrate(self._logs.gyro, start, end)
            return t, logged
        if times[row + 1] - then <= self._attitude_bridge_s:
            return t, _interpolated(times, attitudes, t)
        return None  # a dropout, in which the vehicle may have turned anywhere

    def _gyro_covers(self, start: float, end: float) -> bool:
        times = self._logs.gyro.times
        inside = times[slice(*np.searchsorted(times, (start, end)))]
        return bool(np.diff(inside, prepend=start, append=end).max() <= LONGEST_GYRO_GAP_S)

    def _motion(self, t: float, then: float) -> tuple[Array, Array] | None:
        """Give the position and the velocity at `then`, for the frame at `t`."""
        track = self._logs.position
        if (placed := _newest(track.times, t)) < 0:
            return None
        pair = slice(placed, placed + 2)
        if _LONGEST_GAP_S < np.ptp(track.times[pair]) <= _LONGEST_BRIDGE_S:
            curve = CubicHermiteSpline(track.times[pair], track.positions[pair], track.velocities[pair])
            return curve(then), curve(then, 1)
        if t - track.times[placed] > _LONGEST_GAP_S:
            return None
        row = max(_newest(track.times, then), 0)
        row = row if then - track.times[row] <= _LONGEST_GAP_S else placed  # the first sample after a gap
        after, share = _towards_next(track.times, row, then, _LONGEST_GAP_S)
        velocity = track.velocities[row] + share * (track.velocities[after] - track.velocities[row])
        position = track.positions[row] + (track.velocities[row] + velocity) / 2 * (then - track.times[row])
        return position, velocity


def _interpolated(times: Array, turns: Rotation, t: float) -> Array:
    """Interpolate the rotation (3, 3) at `t`. The first and the last hold beyond the ends."""
    row = max(_newest(times, t), 0)
    after, share = _towards_next(times, row, t, np.inf)
    return (turns[row] * (turns[row].inv() * turns[after]) ** share).as_matrix()


def _newest(times: Array, t: float) -> int:
    """Find the last row at or before `t`, or -1."""
    return int(np.searchsorted(times, t + _ROUNDING_S, side="right")) - 1


def _towards_next(times: Array, row: int, t: float, longest_gap_s: float) -> tuple[int, float]:
    """Find the row after `row`, and how far `t` is on the way to it."""
    if row + 1 == len(times) or (gap := times[row + 1] - times[row]) > longest_gap_s:
        return row, 0.0
    return row + 1, max(0.0, float((t - times[row]) / gap))


@dataclass(frozen=True)
class _StillFrame(Frame):
    def repeats(self, other: Frame) -> bool:
        """Accept an unchanged picture, since it cannot fall behind a pose that never changes."""
        return False


class StillCamera:
    """Stands at the origin and faces east, level but for the mount's pitch. It is used like `Playback`."""

    def __init__(self, camera: MountSettings) -> None:
        self.offset_m = camera.offset_m
        self._clock_offset_s = camera.clock_offset_s
        self._mount = camera_mount(np.array([0.0, camera.pitch_down_deg, 0.0])).as_matrix()
        self._before = -np.inf

    def sensors(self, frame: Frame) -> Sensors:
        t = frame.t + self._clock_offset_s
        times = t - np.arange(0, min(t - self._before, _LONGEST_STEP_S), _GYRO_PERIOD_S)[::-1]
        self._before = t
        odometry = Odometry(t, np.zeros(3), np.zeros(3), np.eye(3))
        gyro = Gyro(times, np.zeros((len(times), 3)))
        return Sensors(t, odometry, gyro, self._mount, _StillFrame(t, frame.pixels, frame.jpeg))
