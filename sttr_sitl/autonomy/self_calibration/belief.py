"""What one observer believes about the team's errors, and the corrections that follow from it.

Uncertainty is passed around as a square root: a matrix L whose rows are errors, as multiples of one vector z
of independent standard normal numbers. L Lᵀ is then their covariance, and errors add as their rows do.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.autonomy.self_calibration.settings import UNDERSTATEMENT
from sttr_sitl.autonomy.self_calibration.states import (
    CLOCK,
    FOCAL,
    MOUNT,
    POSITION,
    attitude_jacobian,
    identity,
    per_observer,
)
from sttr_sitl.core.geometry.frames import from_rotvec, length, unit
from sttr_sitl.core.stamped import Array, Measurement, Odometry, PoseError, Teammate

_CHOLESKY_JITTER = 1e-12
"""A variance added to every state, so that rounding cannot make the factorisation fail."""
_LEAST_DISTANCE_M = 1e-6
"""The shortest distance that is divided by. It matters only for a point at the camera itself."""
_LEAST_COSINE = 1e-3
"""The smallest cosine of a camera's elevation that is divided by. Straight down, there is no azimuth."""
_MOST_WIDENED_SIGMA_M = 3.0
"""A position's σ is not widened past this, or at the default standoff any box could be any vehicle."""


@dataclass(frozen=True)
class Belief:
    """A Gaussian over the whole team's corrections, which `states.py` lays out.

    The team's mean position error cannot be seen. So its estimate stays 0, and standard deviations that are
    said to be relative leave it out. A belief serves for several frames, and keeps what it has worked out.
    """

    observer: int
    """The place in the team of the observer that holds this belief."""
    mean: Array
    """The estimated state, (n,)."""
    covariance: Array
    """Its covariance, (n, n)."""
    sighted: frozenset[int] = frozenset()
    """The teammates that this observer's camera has seen, in sightings that the belief holds."""
    _last_camera: list["CorrectedCamera"] = field(default_factory=list, repr=False, compare=False)

    @cached_property
    def corrections(self) -> Array:
        """Each observer's corrections, (observers, 11)."""
        return per_observer(self.mean)

    @cached_property
    def own(self) -> Array:
        """This observer's corrections, (11,)."""
        return self.corrections[self.observer]

    @property
    def has_diverged(self) -> bool:
        """Whether the covariance is no longer positive definite."""
        try:
            return not np.isfinite(self._roots).all()
        except np.linalg.LinAlgError:
            return True

    @cached_property
    def _roots(self) -> Array:
        """The rows of the covariance's square root, by observer, (observers, 11, n)."""
        size = len(self.mean)
        root = np.linalg.cholesky(self.covariance + _CHOLESKY_JITTER * identity(size))
        return np.asarray(root[:-1], float).reshape(*self.corrections.shape, size)

    @cached_property
    def own_root(self) -> Array:
        """The square root (11, n) for this observer's corrections."""
        return self._roots[self.observer]

    @cached_property
    def member_roots(self) -> Array:
        """The square roots (observers, 3, n) for each observer's position relative to this one's."""
        return self._roots[:, POSITION] - self.own_root[POSITION]

    @cached_property
    def centre_root(self) -> Array:
        """The square root (3, n) for the team's mean position relative to this observer's."""
        return self.member_roots.sum(axis=0) / len(self.member_roots)

    @cached_property
    def _widening(self) -> float:
        """The factor on errors that no sighting has checked: `UNDERSTATEMENT`, or less if they are large."""
        sigma_m = float(_row_lengths(self.own_root[POSITION]).max())
        return min(max(_MOST_WIDENED_SIGMA_M / sigma_m, 1.0), UNDERSTATEMENT)

    @cached_property
    def _member_covariances(self) -> Array:
        return self.member_roots @ self.member_roots.transpose(0, 2, 1)

    @cached_property
    def position_error(self) -> tuple[Array, Array]:
        """This observer's position error (3,) relative to the team's mean error, and its σ (3,), in m."""
        positions = self.corrections[:, POSITION]
        return positions.sum(axis=0) / len(positions) - self.own[POSITION], _row_lengths(self.centre_root)

    @cached_property
    def turn_share_variance(self) -> float:
        """The mean square of the share of the camera's own turn that stays in a bearing's rate.

        The gyro is taken out of the flow through the stated mount and focal length. Their errors, both
        estimated and unknown, leave that share.
        """
        mean_squares = self.own**2 + np.vecdot(self.own_root, self.own_root)
        return float(sum(mean_squares[MOUNT].tolist()) / 3 + mean_squares[FOCAL])

    def odometry(self, reported: Odometry) -> Odometry:
        """Return this observer's odometry with its position and its time corrected."""
        return Odometry(
            t=reported.t - float(self.own[CLOCK]),
            position=reported.position + self.own[POSITION],
            velocity=reported.velocity,
            world_from_body=reported.world_from_body,
        )

    def teammate(self, index: int, reported: Teammate) -> Teammate:
        """Return a teammate with its position corrected, and that one's covariance relative to our own."""
        corrections = self.corrections[index]
        position = reported.position + corrections[POSITION] + reported.velocity * corrections[CLOCK]
        return Teammate(
            t=reported.t,
            position=position,
            velocity=reported.velocity,
            landed=reported.landed,
            heading=reported.heading,
            covariance=self._member_covariances[index],
            leaving=reported.leaving,
        )

    def camera(self, pose: CameraPose) -> "CorrectedCamera":
        """Return this observer's camera at its reported `pose`, corrected. One frame's callers share it."""
        if not self._last_camera or self._last_camera[0].pose is not pose:
            self._last_camera[:] = [CorrectedCamera(self, pose)]
        return self._last_camera[0]

    def appearance(
        self, pose: CameraPose, position: Array, teammate: int | None = None, absolute: bool = False
    ) -> tuple[Array, Array]:
        """Predict where the camera, with its uncorrected `pose`, sees something at a corrected `position`.

        Return its offset (3,) from the camera in m, and the square root (3, n) of the errors in its azimuth,
        elevation and log size. All calls share one z, so their errors are correlated as they should be.
        Those of a teammate that this camera has not seen yet also allow for a data sheet that is wrong.

        The position is that of `teammate` if one is given. Otherwise it was estimated by the team and shares
        the team's mean error, unless it is `absolute`, as a cue is.
        """
        if teammate is not None:
            offset_root = self.member_roots[teammate]
        elif absolute:
            offset_root = -self.own_root[POSITION]
        else:
            offset_root = self.centre_root
        offset, root = self.camera(pose).appearance(position, offset_root)
        is_unchecked = teammate is not None and teammate not in self.sighted
        return offset, self._widening * root if is_unchecked else root


class CorrectedCamera:
    """An observer's own camera in one frame, with a belief's corrections applied to its reported pose."""

    def __init__(self, belief: Belief, pose: CameraPose) -> None:
        own = belief.own
        self.pose = pose
        self._own = own
        self._own_root = belief.own_root
        self._centre_root = belief.centre_root
        self._position_error = belief.position_error
        self._turn_share_variance = belief.turn_share_variance
        self._attitude_jacobian = np.array(attitude_jacobian(pose.world_from_camera, pose.rate.tolist()))
        self._attitude_root = self._attitude_jacobian @ belief.own_root
        self._corrected_from_reported = from_rotvec(self._attitude_jacobian @ own - pose.rate * pose.clock_s)
        self._position = pose.position + own[POSITION] + pose.velocity * (own[CLOCK] - pose.clock_s)

    def appearance(self, position: Array, offset_root: Array) -> tuple[Array, Array]:
        """Do what `Belief.appearance` says, given the square root (3, n) for the offset to `position`."""
        offset = (position - self._position) @ self._corrected_from_reported
        by_offset, by_turn = _ray_derivatives(offset)
        return offset, by_offset @ offset_root - by_turn @ self._attitude_root

    def measurement(self, raw: Measurement, range_m: float) -> Measurement:
        """Return a measurement corrected, with what is still unknown added to its standard deviations.

        `range_m` is roughly the target's range, which turns the camera's position error into an angle.
        """
        optical_axis = self.pose.world_from_camera[:, 2]
        off_axis = raw.bearing - optical_axis * (optical_axis @ raw.bearing)
        bearing = self._corrected_from_reported @ unit(raw.bearing + self._own[FOCAL] * off_axis)
        by_offset, by_turn = _ray_derivatives(bearing)
        bearing_root = off_axis[:, None] * self._own_root[FOCAL] - self._centre_root / range_m
        angles_root = (by_offset[:2] @ bearing_root + by_turn[:2] @ self._attitude_root).ravel()
        bearing_sigma = math.sqrt((raw.bearing_sigma or 0.0) ** 2 + angles_root @ angles_root / 2)
        rate = raw.rate
        rate_sigma = raw.rate_sigma
        if rate is not None:
            rate = self._corrected_from_reported @ rate
            turn_variance = self._turn_share_variance * length(self.pose.rate) ** 2
            rate_sigma = math.sqrt((rate_sigma or 0.0) ** 2 + turn_variance)
        return Measurement(
            t=raw.t,
            observer=raw.observer,
            position=self._position,
            velocity=raw.velocity,
            bearing=bearing,
            bearing_sigma=bearing_sigma,
            rate=rate,
            rate_age_s=raw.rate_age_s,
            rate_sigma=rate_sigma,
        )

    def pose_error(self) -> PoseError:
        """Return this observer's estimated errors, which are its corrections with the other sign."""
        optical_axis = self.pose.world_from_camera[:, 2]
        _, by_turn = _ray_derivatives(self._corrected_from_reported @ optical_axis)
        pointing_jacobian = by_turn[:2] @ self._attitude_jacobian
        pointing_jacobian[:, CLOCK] = 0
        # An angle across the optical axis is a larger one about the vertical, the steeper the camera looks.
        cos_elevation = length(optical_axis[:2])
        pointing_jacobian[0] /= max(cos_elevation, _LEAST_COSINE)
        position, position_sigma = self._position_error
        return PoseError(
            position=position,
            position_sigma=position_sigma,
            pointing=-(pointing_jacobian @ self._own),
            pointing_sigma=_row_lengths(pointing_jacobian @ self._own_root),
            clock_s=float(self._own[CLOCK]),
            clock_sigma_s=length(self._own_root[CLOCK]),
        )


def _ray_derivatives(offset: Array) -> tuple[Array, Array]:
    """Return how the azimuth, the elevation and the log size of something at `offset` (3,) change.

    The first derivative (3, 3) is by the offset, and the second (3, 3) by a rotation vector that turns it.
    """
    x, y, z = offset.tolist()
    distance = max(math.hypot(x, y, z), _LEAST_DISTANCE_M)
    azimuth = math.atan2(y, x)
    cos_azimuth = math.cos(azimuth)
    sin_azimuth = math.sin(azimuth)
    sin_elevation = z / distance
    left = (-sin_azimuth, cos_azimuth, 0.0)
    right = (sin_azimuth, -cos_azimuth, 0.0)
    up = (-sin_elevation * cos_azimuth, -sin_elevation * sin_azimuth, math.hypot(x, y) / distance)
    back = (-x / distance, -y / distance, -sin_elevation)
    axes = np.array([left, up, back, up, right, (0.0, 0.0, 0.0)])
    return axes[:3] / distance, axes[3:]


def _row_lengths(root: Array) -> Array:
    """Return the standard deviations (k,) that a square root (k, n) stands for."""
    return np.sqrt(np.vecdot(root, root))
