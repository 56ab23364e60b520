"""Measures a camera's mount and clock offset from a vehicle that is turned by hand.

Between two frames the picture shows a turn in the camera's frame, and the gyro shows the same turn in the
body's. The mount is the rotation that takes the one to the other, which is Wahba's problem, and the clock
offset is the shift in time at which that fits best.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import MIN_LENGTH
from sttr_sitl.core.stamped import Array, Frame, Gyro, Image

_MOST_CORNERS = 150
_FEWEST_CORNERS = 15
"""With fewer, one wrong match spoils a turn."""
_CORNER_QUALITY = 0.01
"""A corner must be this strong, as a share of the strongest."""
_CORNER_SPACING_PX = 12
_PYRAMID_LEVELS = 4
"""With these, a corner is followed over about 150 px."""
_ROUND_TRIP_PX = 1.0
"""A corner that is followed to the next frame and back must return to within this."""
_OUTLIER_MEDIANS = 3.0
"""A match or a turn is left out of the second fit if its error is this many times the median."""
_MOST_SCATTER_RAD = 0.008
"""Rays that miss their common turn by more were mostly followed wrongly. A wrong lens gives half of this."""
_FEWEST_TURNS = 20
"""Two seconds at 10 Hz."""
_EARLIEST_S = -0.8
"""The furthest that an exposure is looked for before its frame's time. A network camera can be this late."""
_LATEST_S = 0.3
"""The same after it, for a `video.latency_s` that is too large."""
_COARSE_STEP_S = 0.01
_FINE_STEP_S = 0.0005
_LEAST_NOISE_RAD = 1e-4
"""No turn is measured better than this, which is a twentieth of a pixel. A still picture would claim zero."""
_PARALLAX_RAD = math.radians(0.3)
"""The mount's error that no turning removes, if the camera swings on 0.2 m, 10 m from its scene."""


class PictureTurn(NamedTuple):
    """How the camera turned between two frames, as the picture shows it."""

    start_t: float
    end_t: float
    rotvec: Array
    """The rotation vector (3,) in rad, in the camera frame."""


@dataclass(frozen=True)
class MountFit:
    """What the turns say of the camera, with standard deviations from the scatter about the fit."""

    body_from_camera: Array
    mount_sigma_rad: float
    """About the axis that is known worst. It is infinite if the vehicle was turned about only one."""
    clock_offset_s: float
    """The time of an exposure on the gyro's clock, less the time that its frame was given."""
    clock_sigma_s: float
    scale: float
    """The picture's pan and tilt over the gyro's. It is roughly the true focal length over the config's."""
    unexplained: float
    """The RMS of the errors as a share of that of the turns."""
    rate_rad_s: float
    """The RMS rate at which the vehicle was turned."""


class TurnTracker:
    """Follows corners from each frame to the next, and keeps the turn that they show."""

    def __init__(self, camera: Camera) -> None:
        self.turns: list[PictureTurn] = []
        self._camera = camera
        self._last: tuple[float, Image] | None = None

    def add(self, frame: Frame) -> None:
        grey = np.asarray(cv2.cvtColor(frame.image, cv2.COLOR_RGB2GRAY), np.uint8)
        if self._last is not None and frame.t > self._last[0]:
            last_t, last_grey = self._last
            before, after = _matches(last_grey, grey)
            rotation = _common_rotation(self._camera.rays(before), self._camera.rays(after))
            if rotation is not None:
                self.turns.append(PictureTurn(last_t, frame.t, Rotation.from_matrix(rotation).as_rotvec()))
        self._last = frame.t, grey


def fit_mount(turns: Sequence[PictureTurn], gyro: Gyro) -> MountFit | None:
    """Return the mount and the clock offset, or None if too few turns fall within the gyro's samples."""
    if len(gyro.times) < 2:
        return None
    first_t = gyro.times[0] - _EARLIEST_S + 2 * _COARSE_STEP_S
    last_t = gyro.times[-1] - _LATEST_S - 2 * _COARSE_STEP_S
    turns = [turn for turn in turns if first_t < turn.start_t and turn.end_t < last_t]
    if len(turns) < _FEWEST_TURNS:
        return None
    attitude = _attitude(gyro)
    comparison = _Comparison(turns, attitude)
    offset_s = comparison.best_offset_s(np.arange(_EARLIEST_S, _LATEST_S, _COARSE_STEP_S))
    errors = comparison.errors(offset_s)
    kept = [
        turn
        for turn, error in zip(turns, errors, strict=True)
        if error <= _OUTLIER_MEDIANS * np.median(errors)
    ]
    comparison = _Comparison(kept, attitude)
    offset_s = comparison.best_offset_s(offset_s + np.arange(-_COARSE_STEP_S, _COARSE_STEP_S, _FINE_STEP_S))
    return comparison.fit(offset_s)


class _Comparison:
    """Sets the picture's turns beside the gyro's. Taking both about their means removes a gyro's bias."""

    def __init__(self, turns: Sequence[PictureTurn], attitude: Slerp) -> None:
        self._attitude = attitude
        self._start_t = np.array([turn.start_t for turn in turns])
        self._end_t = np.array([turn.end_t for turn in turns])
        self._seen = _centred(np.array([turn.rotvec for turn in turns]))

    def best_offset_s(self, candidates_s: Array) -> float:
        return float(min(candidates_s, key=lambda offset_s: self.errors(offset_s).mean()))

    def errors(self, offset_s: float) -> Array:
        """Return each turn's error (n,) in rad, under the best mount for that clock offset."""
        felt = self._felt(offset_s)
        _, expected = self._expected(felt @ _best_rotation(felt, self._seen))
        return np.asarray(np.linalg.norm(self._seen - expected, axis=1))

    def fit(self, offset_s: float) -> MountFit:
        felt = self._felt(offset_s)
        body_from_camera = _best_rotation(felt, self._seen)
        noise_rad = max(math.sqrt(np.mean(self.errors(offset_s) ** 2)), _LEAST_NOISE_RAD)
        size_rad = max(math.sqrt(np.sum(felt**2) / len(felt)), _LEAST_NOISE_RAD)
        # Turns about one axis say nothing of the mount about that axis, so only the two lesser spreads count.
        across_rad = np.linalg.norm(np.linalg.svd(felt, compute_uv=False)[1:])
        scatter_rad = math.inf
        if across_rad > _OUTLIER_MEDIANS * noise_rad * math.sqrt(len(felt)):  # or that spread is itself noise
            scatter_rad = noise_rad / float(across_rad)
        change_rad_s = np.linalg.norm(self._felt(offset_s + _FINE_STEP_S) - felt) / _FINE_STEP_S
        scale, _ = self._expected(felt @ body_from_camera)
        return MountFit(
            body_from_camera=body_from_camera,
            mount_sigma_rad=math.hypot(scatter_rad, _PARALLAX_RAD),
            clock_offset_s=offset_s,
            clock_sigma_s=noise_rad / max(float(change_rad_s), MIN_LENGTH),
            scale=scale,
            unexplained=noise_rad / size_rad,
            rate_rad_s=size_rad / float(np.mean(self._end_t - self._start_t)),
        )

    def _expected(self, turns: Array) -> tuple[float, Array]:
        """Return the lens's best scale, and how the true turns (n, 3) in the camera frame look through it."""
        pan_and_tilt = turns[:, :2]
        scale = float(np.sum(pan_and_tilt * self._seen[:, :2]) / max(np.sum(pan_and_tilt**2), MIN_LENGTH))
        return scale, turns * (scale, scale, 1.0)

    def _felt(self, offset_s: float) -> Array:
        """Return the gyro's turns (n, 3) in the body frame, between the frames' times plus the offset."""
        turns = self._attitude(self._start_t + offset_s).inv() * self._attitude(self._end_t + offset_s)
        return _centred(turns.as_rotvec())


def _centred(vectors: Array) -> Array:
    return np.asarray(vectors - vectors.mean(axis=0))


def _attitude(gyro: Gyro) -> Slerp:
    """Return the body's attitude as a function of time, from where it was at the first sample."""
    steps = Rotation.from_rotvec(gyro.rates[1:] * np.diff(gyro.times)[:, None]).as_matrix()
    attitudes = list(itertools.accumulate(steps, np.matmul, initial=np.eye(3)))
    return Slerp(gyro.times, Rotation.from_matrix(attitudes))


def _matches(before: Image, after: Image) -> tuple[Array, Array]:
    """Return the pixels (n, 2) of the corners that can be followed from one grey picture to the other."""
    corners = cv2.goodFeaturesToTrack(before, _MOST_CORNERS, _CORNER_QUALITY, _CORNER_SPACING_PX)
    if corners is None:
        return np.empty((0, 2)), np.empty((0, 2))
    moved, found, _ = cv2.calcOpticalFlowPyrLK(
        before, after, corners, corners.copy(), maxLevel=_PYRAMID_LEVELS
    )
    back, _, _ = cv2.calcOpticalFlowPyrLK(after, before, moved, moved.copy(), maxLevel=_PYRAMID_LEVELS)
    good = (found.ravel() == 1) & (np.linalg.norm((back - corners).reshape(-1, 2), axis=1) < _ROUND_TRIP_PX)
    return corners.reshape(-1, 2)[good].astype(float), moved.reshape(-1, 2)[good].astype(float)


def _best_rotation(wanted: Array, given: Array) -> Array:
    """Return the rotation (3, 3) that takes the vectors `given` (n, 3) nearest to `wanted` (Kabsch).

    SciPy's `align_vectors` does the same, but warns of a vehicle that was not turned, which is no fault here.
    """
    left, _, right = np.linalg.svd(wanted.T @ given)
    return np.asarray(left @ np.diag([1.0, 1.0, np.linalg.det(left @ right)]) @ right)


def _common_rotation(before: Array, after: Array) -> Array | None:
    """Return before_from_after for two frames' rays (n, 3), leaving out those that move by themselves.

    It is None if they are few, or do not agree, as after a turn too fast to follow.
    """
    if len(before) < _FEWEST_CORNERS:
        return None
    errors = np.linalg.norm(before - after @ _best_rotation(before, after).T, axis=1)
    kept = errors <= _OUTLIER_MEDIANS * np.median(errors)
    rotation = _best_rotation(before[kept], after[kept])
    scatter_rad = np.median(np.linalg.norm(before - after @ rotation.T, axis=1))
    return rotation if scatter_rad <= _MOST_SCATTER_RAD else None
