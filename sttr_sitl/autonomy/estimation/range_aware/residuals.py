"""Angular residuals of bearings and rates, with their Jacobians and their noise.

Each view gives four rows: its bearing along the azimuth and elevation directions e, then its rate along
the same. With d from the camera to the target, r = |d|, u = d / r and w the relative velocity,

    bearing:  eᵀ R_z(-b) g̃                 ∂/∂p = eᵀ / r
    rate:     eᵀ R_z(-b) h̃ - eᵀ w / r      ∂/∂p = -(eᵀw uᵀ + uᵀw eᵀ) / r²,   ∂/∂v = eᵀ / r

The directions e are across the predicted bearing, not the measured one. That is why the estimate is not
pulled towards the cameras, as a pseudo-linear one is.
"""

import math

import numpy as np

from sttr_sitl.autonomy.estimation.estimator import Views
from sttr_sitl.autonomy.estimation.range_aware.cameras import BIASES
from sttr_sitl.autonomy.estimation.range_aware.manoeuvres import KINEMATIC
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.core.stamped import Array

MIN_RANGE_M = 0.5
"""No range is taken to be less than an airframe's width."""
TILT_SIGMA = math.radians(0.1)
"""An autopilot's attitude noise, which comes on top of a bearing's image noise."""
POSITION_SIGMA_M, VELOCITY_SIGMA_M_S = 0.03, 0.03
"""The quick part of the error in an observer's own position and velocity, on each axis, as in PX4."""


def linearise(state: Array, views: Views, membership: Array) -> tuple[Array, Array, Array]:
    """Residuals (..., m, 2, 2), the predictions' Jacobian (..., m, 2, 2, n), and ranges (..., m)."""
    shape = views.age_s.shape
    biases = membership @ state[..., KINEMATIC:].reshape(*shape[:-1], -1, BIASES)
    heading, height = biases[..., 0, None], biases[..., 1, None]
    position, velocity, acceleration = (state[..., None, None, i : i + 3] for i in (0, 3, 6))

    # The axis of length 2 before the vector's is the bearing's time, then the rate's.
    earlier = views.rate_age_s[..., None, None] * [[0.0], [1.0]]
    age = views.age_s[..., None, None] + earlier
    camera = views.position[..., None, :] - earlier * views.velocity[..., None, :]
    offset = position - age * (velocity - age / 2 * acceleration) - camera
    offset[..., 2] += height
    distance = np.maximum(np.sqrt((offset * offset).sum(-1)), MIN_RANGE_M)
    azimuth = np.arctan2(offset[..., 1], offset[..., 0])
    elevation = np.arctan2(offset[..., 2], np.hypot(offset[..., 0], offset[..., 1]))
    axes, turned = _axes(np.stack([azimuth, azimuth + heading]), elevation)

    measured = (turned @ np.stack([views.bearing, views.rate], axis=-2)[..., None])[..., 0]
    relative = velocity[..., 0, :] - age[..., 1, :] * acceleration[..., 0, :] - views.velocity
    relative[..., :2] += biases[..., 2:]
    swing = (axes[..., 1, :, :] @ relative[..., None]) / distance[..., 1, None, None]
    residual = measured[..., :2].copy()
    residual[..., 1, :] -= swing[..., :2, 0]
    # The sine of an angle falls again past 90°, where a bearing points away from the estimate.
    residual[..., 0, 0] += np.copysign(2 * np.minimum(measured[..., 0, 2], 0), residual[..., 0, 0])

    across = axes[..., :2, :] / distance[..., None, None]
    by_position, by_velocity = across.copy(), across * [[[0.0]], [[1.0]]]
    along = axes[..., 1, 2:, :] / distance[..., 1, None, None]
    by_position[..., 1, :, :] = -(swing[..., :2, :] * along + swing[..., 2:, :] * across[..., 1, :, :])
    age = age[..., None]
    by_bias = np.zeros((*shape, 2, 2, BIASES))
    by_bias[..., 0, 0, 0] = np.cos(elevation[..., 0])
    by_bias[..., 1, :, 0] = np.sin(elevation[..., 1, None]) * swing[..., 1::-1, 0] * [-1.0, 1.0]
    by_bias[..., 1] = by_position[..., 2]
    by_bias[..., 2:] = by_velocity[..., :2]
    by_slot = (membership[..., None, None, :, None] * by_bias[..., None, :]).reshape(
        *shape, 2, 2, BIASES * membership.shape[-1]
    )
    columns = [by_position, by_velocity - age * by_position, age * (age / 2 * by_position - by_velocity)]
    return residual, np.concatenate([*columns, by_slot], axis=-1), distance[..., 0]


def _axes(azimuth: Array, elevation: Array) -> Array:
    """Rows (..., 3, 3): the directions of growing azimuth and elevation, and the line of sight."""
    cos, sin, level, rise = np.cos(azimuth), np.sin(azimuth), np.cos(elevation), np.sin(elevation)
    axes = np.zeros((*azimuth.shape, 3, 3))
    axes[..., 0, 0], axes[..., 0, 1] = -sin, cos
    axes[..., 1, 0], axes[..., 1, 1], axes[..., 1, 2] = -rise * cos, -rise * sin, level
    axes[..., 2, 0], axes[..., 2, 1], axes[..., 2, 2] = level * cos, level * sin, rise
    return axes


def variances(settings: EstimatorSettings, views: Views, ranges: Array) -> Array:
    """The stated noise on each axis of the bearing and of the rate, (..., m, 2). Infinite for a missed rate.

    The settings' bearing σ is the whole angle, as in the paper, so half its variance falls on each axis.
    """
    assumed = math.radians(settings.bearing_sigma_deg) ** 2 / 2
    bearing = np.where(views.bearing_sigma > 0, views.bearing_sigma**2 + TILT_SIGMA**2, assumed)
    rate = np.where(views.rate_sigma > 0, views.rate_sigma, math.radians(settings.rate_sigma_deg_s)) ** 2
    rate = np.where(views.has_rate > 0, rate + (VELOCITY_SIGMA_M_S / ranges) ** 2, np.inf)
    return np.stack([bearing + (POSITION_SIGMA_M / ranges) ** 2, rate], axis=-1)
