"""What one observer believes about the team's errors, and the corrections that follow from it.

Uncertainty is passed around as a square root: a matrix L whose rows are errors, as multiples of one vector z
of independent standard normal numbers. L Lᵀ is then their covariance, and errors add as their rows do.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sttr_sitl.autonomy.self_calibration.states import CLOCK, FOCAL, MOUNT, POSITION, Cameras, per_observer
from sttr_sitl.core.geometry.frames import from_rotvec, length
from sttr_sitl.core.geometry.vectors import across_axes, cross, rotate
from sttr_sitl.core.stamped import Array, Measurement, Odometry, PoseError, Teammate

_OPTICAL_AXIS = np.array([[0.0, 0.0, 1.0]])
_CHOLESKY_JITTER = 1e-12
"""A variance added to every state, so that rounding cannot make the factorisation fail."""
_LEAST_DISTANCE_M = 1e-6
"""The shortest distance that is divided by. It matters only for a point at the camera itself."""
_LEAST_COSINE = 1e-3
"""The smallest cosine of a camera's elevation that is divided by. Straight down, there is no azimuth."""


@dataclass(frozen=True)
class Belief:
    """A Gaussian over the whole team's corrections, which `states.py` lays out.

    The team's mean position error cannot be seen. So its estimate stays 0, and standard deviations that are
    said to be relative leave it out. Each `camera` below is the observer's own, with m = 1.
    """

    observer: int
    """The place in the team of the observer that holds this belief."""
    mean: Array
    """The estimated state, (n,)."""
    covariance: Array
    """Its covariance, (n, n)."""

    @cached_property
    def own(self) -> Array:
        """This observer's corrections, (11,)."""
        return per_observer(self.mean)[self.observer]

    @property
    def has_diverged(self) -> bool:
        """Whether the covariance is no longer positive definite, as after errors the size of the team."""
        try:
            return not np.isfinite(self._roots).all()
        except np.linalg.LinAlgError:
            return True

    @cached_property
    def _roots(self) -> Array:
        """The rows of the covariance's square root, by observer, (observers, 11, n)."""
        root = np.linalg.cholesky(self.covariance + _CHOLESKY_JITTER * np.eye(len(self.mean)))
        return np.moveaxis(per_observer(np.asarray(root, float).T), 0, -1)

    @cached_property
    def _relative_root(self) -> Array:
        """The square root (3, n) for this observer's position relative to the team's mean."""
        return self._roots[self.observer, POSITION] - self._roots[:, POSITION].mean(axis=0)

    def odometry(self, reported: Odometry) -> Odometry:
        """Return this observer's odometry with its position and its time corrected."""
        return replace(
            reported, t=reported.t - self.own[CLOCK], position=reported.position + self.own[POSITION]
        )

    def teammate(self, index: int, reported: Teammate) -> Teammate:
        """Return a teammate with its position corrected, and that one's covariance relative to our own."""
        corrections = per_observer(self.mean)[index]
        position = reported.position + corrections[POSITION] + reported.velocity * corrections[CLOCK]
        root = self._roots[index, POSITION] - self._roots[self.observer, POSITION]
        return replace(reported, position=position, covariance=root @ root.T)

    def measurement(self, raw: Measurement, camera: Cameras, range_m: float) -> Measurement:
        """Return a measurement corrected, with what is still unknown added to its standard deviations.

        `range_m` is roughly the target's range, which turns the camera's position error into an angle.
        """
        own = self.own[None]
        roots = self._roots[self.observer]
        rays, axes, pointing_jacobian = camera.rays(raw.bearing[None] @ camera.world_from_camera[0], own)
        root = pointing_jacobian[0] @ roots + axes[0] @ self._relative_root / range_m
        variance_per_axis = (root**2).sum() / 2
        sigma = math.sqrt((raw.bearing_sigma or 0.0) ** 2 + variance_per_axis)
        corrected = replace(raw, position=camera.origins(own)[0], bearing=rays[0], bearing_sigma=sigma)
        if raw.rate is None:
            return corrected
        # The gyro was taken out of the flow through the stated mount and focal length. Their errors, both
        # estimated and unknown, have left a share of the camera's own turn in the rate.
        share_variance = (roots[MOUNT] ** 2).sum() / 3 + (self.own[MOUNT] ** 2).mean() + self.own[FOCAL] ** 2
        share_variance += (roots[FOCAL] ** 2).sum()
        rate_sigma = math.sqrt((raw.rate_sigma or 0.0) ** 2 + share_variance * length(camera.rate[0]) ** 2)
        return replace(corrected, rate=rotate(camera.rotations(own)[0], raw.rate), rate_sigma=rate_sigma)

    def appearance(
        self, camera: Cameras, position: Array, teammate: int | None = None, absolute: bool = False
    ) -> tuple[Array, Array]:
        """Predict where the camera, with its uncorrected pose, sees something at a corrected `position`.

        Return its offset (3,) from the camera in m, and the square root (3, n) of the errors in its azimuth,
        elevation and log size. All calls share one z, so their errors are correlated as they should be.

        The position is that of `teammate` if one is given. Otherwise it was estimated by the team and shares
        the team's mean error, unless it is `absolute`, as a cue is.
        """
        own = self.own[None]
        roots = self._roots[self.observer]
        offset = (position - camera.origins(own)[0]) @ from_rotvec(camera.rotations(own)[0])
        distance = max(length(offset), _LEAST_DISTANCE_M)
        if teammate is not None:
            offset_root = self._roots[teammate, POSITION] - roots[POSITION]
        elif absolute:
            offset_root = -roots[POSITION]
        else:
            offset_root = -self._relative_root
        toward = offset / distance
        axes = across_axes(toward)
        root = np.vstack([axes, -toward]) @ offset_root / distance
        root[:2] -= cross(toward, axes) @ camera.attitude_jacobian[0] @ roots
        return offset, root

    def pose_error(self, camera: Cameras) -> PoseError:
        """Return this observer's estimated errors, which are its corrections with the other sign."""
        roots = self._roots[self.observer]
        _, _, (pointing_jacobian,) = camera.rays(_OPTICAL_AXIS, self.own[None])
        pointing_jacobian[:, CLOCK] = 0
        # An angle across the optical axis is a larger one about the vertical, the steeper the camera looks.
        cos_elevation = math.hypot(*camera.world_from_camera[0, :2, 2])
        pointing_jacobian[0] /= max(cos_elevation, _LEAST_COSINE)
        return PoseError(
            position=per_observer(self.mean)[:, POSITION].mean(axis=0) - self.own[POSITION],
            position_sigma=np.linalg.norm(self._relative_root, axis=1),
            pointing=-pointing_jacobian @ self.own,
            pointing_sigma=np.linalg.norm(pointing_jacobian @ roots, axis=1),
            clock_s=float(self.own[CLOCK]),
            clock_sigma_s=length(roots[CLOCK]),
        )
