"""What one observer believes about the team's errors, and the corrections that follow from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sttr_sitl.autonomy.self_calibration.cameras import Cameras
from sttr_sitl.autonomy.self_calibration.states import CLOCK, FOCAL, MOUNT, POSITION, per_observer
from sttr_sitl.core.geometry.frames import from_rotvec, length
from sttr_sitl.core.geometry.vectors import across_axes, cross, rotate
from sttr_sitl.core.stamped import Array, Measurement, Odometry, PoseError, Teammate

_AXIS = np.array([[0.0, 0.0, 1.0]])


@dataclass(frozen=True)
class Belief:
    """A Gaussian over the states of `states.py`. Each `camera` below is the observer's own, with m = 1.

    The team's mean position error cannot be seen. So its estimate stays 0, and standard deviations that are
    said to be relative leave it out.
    """

    observer: int
    mean: Array
    covariance: Array

    @cached_property
    def own(self) -> Array:
        """This observer's corrections, (11,)."""
        return per_observer(self.mean)[self.observer]

    @cached_property
    def _root(self) -> Array:
        """L (n, n), with L Lᵀ the covariance."""
        return np.asarray(np.linalg.cholesky(self.covariance + 1e-12 * np.eye(len(self.mean))), float)

    @cached_property
    def _roots(self) -> Array:
        """Its rows by observer, (observers, 11, n)."""
        return np.moveaxis(per_observer(self._root.T), 0, -1)

    @cached_property
    def _relative_root(self) -> Array:
        """(3, n), for this observer's position relative to the team's mean."""
        return self._roots[self.observer, POSITION] - self._roots[:, POSITION].mean(axis=0)

    def odometry(self, reported: Odometry) -> Odometry:
        """With its position and its time corrected."""
        return replace(
            reported, t=reported.t - self.own[CLOCK], position=reported.position + self.own[POSITION]
        )

    def teammate(self, index: int, reported: Teammate) -> Teammate:
        """With its position corrected, and the covariance of that relative to this observer."""
        corrections = per_observer(self.mean)[index]
        position = reported.position + corrections[POSITION] + reported.velocity * corrections[CLOCK]
        root = self._roots[index, POSITION] - self._roots[self.observer, POSITION]
        return replace(reported, position=position, covariance=root @ root.T)

    def measurement(self, raw: Measurement, camera: Cameras, range_m: float) -> Measurement:
        """Corrected, with what is still unknown added to its σ. `range_m` is roughly the target's."""
        own, roots = self.own[None], self._roots[self.observer]
        rays, axes, by_pointing = camera.rays(raw.bearing[None] @ camera.world_from_camera[0], own)
        root = by_pointing[0] @ roots + axes[0] @ self._relative_root / range_m
        sigma = math.sqrt((raw.bearing_sigma or 0.0) ** 2 + (root**2).sum() / 2)
        corrected = replace(raw, position=camera.origins(own)[0], bearing=rays[0], bearing_sigma=sigma)
        if raw.rate is None:
            return corrected
        # The gyro is taken out of the flow through the stated mount and focal length.
        share2 = (roots[MOUNT] ** 2).sum() / 3 + (self.own[MOUNT] ** 2).mean() + self.own[FOCAL] ** 2
        share2 += (roots[FOCAL] ** 2).sum()
        rate_sigma = math.sqrt((raw.rate_sigma or 0.0) ** 2 + share2 * length(camera.rate[0]) ** 2)
        return replace(corrected, rate=rotate(camera.rotations(own)[0], raw.rate), rate_sigma=rate_sigma)

    def appearance(
        self, camera: Cameras, position: Array, teammate: int | None = None, absolute: bool = False
    ) -> tuple[Array, Array]:
        """Where a corrected `position` should be seen: its offset from the camera, as that is reported.

        Also returns S (3, n): the errors in its azimuth, elevation and log size are S z, for one standard
        normal z in all calls. The position is a teammate's, one in the team's frame, or an `absolute` one.
        """
        own, roots = self.own[None], self._roots[self.observer]
        offset = (position - camera.origins(own)[0]) @ from_rotvec(camera.rotations(own)[0])
        distance = max(length(offset), 1e-6)
        if teammate is not None:
            shift = self._roots[teammate, POSITION] - roots[POSITION]
        else:
            shift = -(roots[POSITION] if absolute else self._relative_root)
        toward = offset / distance
        axes = across_axes(toward)
        root = np.vstack([axes, -toward]) @ shift / distance
        root[:2] -= cross(toward, axes) @ camera.turns[0] @ roots
        return offset, root

    def pose_error(self, camera: Cameras) -> PoseError:
        """This observer's errors, which are its corrections with the other sign."""
        _, _, by_pointing = camera.rays(_AXIS, self.own[None])
        by_pointing, roots = by_pointing[0], self._roots[self.observer]
        by_pointing[:, CLOCK] = 0
        by_pointing[0] /= max(math.hypot(*camera.world_from_camera[0, :2, 2]), 1e-3)
        position = per_observer(self.mean)[:, POSITION].mean(axis=0) - self.own[POSITION]
        return PoseError(
            position,
            np.linalg.norm(self._relative_root, axis=1),
            -by_pointing @ self.own,
            np.linalg.norm(by_pointing @ roots, axis=1),
            float(self.own[CLOCK]),
            length(roots[CLOCK]),
        )
