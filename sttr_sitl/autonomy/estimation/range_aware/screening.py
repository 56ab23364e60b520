"""The measurement model of `range-aware`, and the screening of a step's views before the update.

Each view gives four rows: its bearing along the azimuth and elevation directions e, then its rate along the
same. With d from the camera to the target, r = |d|, u = d / r, w the relative velocity, b the heading bias,
and g̃ and h̃ the measured bearing and rate, the residuals and the predictions' derivatives are

    bearing:  eᵀ R_z(-b) g̃                 ∂/∂p = eᵀ / r
    rate:     eᵀ R_z(-b) h̃ - eᵀ w / r      ∂/∂p = -(eᵀw uᵀ + uᵀw eᵀ) / r²,   ∂/∂v = eᵀ / r

The directions e are across the predicted bearing, not the measured one. That is why the estimate is not
biased towards the cameras, as a pseudo-linear one is.

Screening decides where to linearise, which measurements are outliers, and how noisy the rest are.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.estimation.estimator import MIN_RANGE_M, Views
from sttr_sitl.autonomy.estimation.range_aware.biases import BIASES
from sttr_sitl.autonomy.estimation.range_aware.manoeuvres import KINEMATIC
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.core.stamped import Array

TILT_SIGMA_RAD = math.radians(0.1)
"""An autopilot's attitude noise, which comes on top of a bearing's image noise."""
POSITION_SIGMA_M = 0.03
"""The quick part of the error in an observer's own position, on each axis, as in PX4."""
VELOCITY_SIGMA_M_S = 0.03
"""The quick part of the error in an observer's own velocity, on each axis, as in PX4."""
MAX_PASSES = 10
"""The most iterations of one screening. It bounds the cost of a step."""
_OUTLIER_PASSES = 5
"""How many of the last passes are kept for finding outliers. The earlier ones let a vague prior converge."""
VAGUE_SHARE = 0.05
"""A prior is vague if the σ of its position is over this share of a range."""
GATE_CHI2 = 18.4
"""The outlier gate. One good bearing or rate in 10,000 exceeds this χ², with two degrees of freedom."""
SUSPECT_SHARE = 0.3
"""A measurement beyond the gate is a suspect if its χ² is at least this share of the largest."""
LINEAR_SHARE = 0.5
"""Linearise again if the linearisation's error, (shift / range)², is over this share of a bearing's σ."""

_BEARING = 0
"""The index of a view's bearing, on the axis that runs over its two measurements."""
_RATE = 1
"""The index of its rate, on that axis."""


@dataclass(frozen=True)
class Screened:
    """Linear measurements, `innovation` = `jacobian` (x - prior mean) + noise, scaled to noise of N(0, I)."""

    innovation: Array
    """The four rows of each view, (..., 4 m)."""
    jacobian: Array
    """Their derivative by the state, (..., 4 m, n)."""
    chi2: Array
    """The χ² of each bearing and rate against the prior and all others, (..., m, 2). It stops at the gate."""
    redundancy: Array
    """How well the prior and the others check each bearing and rate, from 0 to 1, (..., m, 2)."""


def screen(
    mean: Array,
    covariance: Array,
    views: Views,
    membership: Array,
    noise_scales: Array,
    settings: EstimatorSettings,
) -> Screened:
    """Linearise the views by an iterated Kalman update of a prior, and take the weight from outliers.

    The test is Baarda's: with the innovation y and its covariance S = I + H P Hᵀ, (S⁻¹ y)ᵢ² / (S⁻¹)ᵢᵢ is the
    squared error of row i against the prior and all other rows. A real manoeuvre moves every view alike and
    passes, and a wrong detection does not. Each pass inflates the variance of the worst offender.

    `membership` (..., m, slots) gives each view's slot, and `noise_scales` (..., m, 2) are factors on the
    stated variances.
    """
    batch = views.age_s.shape[:-1]
    count = views.age_s.shape[-1]

    def by_measurement(rows: Array) -> Array:
        return rows.reshape(*batch, count, 2, 2)

    # The heading bias of an observer without a slot is not estimated, so it counts as noise in azimuth.
    without_slot = (1 - membership.sum(-1))[..., None, None]
    heading_noise = without_slot * math.radians(settings.heading_sigma_deg) ** 2 * [[1.0, 0.0], [0.0, 0.0]]
    position_variance = np.trace(covariance[..., :3, :3], axis1=-2, axis2=-1)[..., None]
    point = mean
    inflation = np.ones((*batch, count, 2))
    relinearise = True
    for passes_left in reversed(range(MAX_PASSES)):
        if relinearise:
            residual, derivative, ranges = linearise(point, views, membership)
            residual += (derivative @ (point - mean)[..., None, None, :, None])[..., 0]
            noise = _stated_variances(settings, views, ranges) * noise_scales
        weight = ((noise * inflation)[..., None] + heading_noise) ** -0.5
        innovation = (residual * weight).reshape(*batch, 4 * count)
        jacobian = (derivative * weight[..., None]).reshape(*batch, 4 * count, -1)
        cross_covariance = jacobian @ covariance
        innovation_covariance = cross_covariance @ jacobian.mT + np.eye(4 * count)
        innovation_information = np.linalg.inv(innovation_covariance)
        weighted_innovation = (innovation_information @ innovation[..., None])[..., 0]
        row_redundancy = _diagonal(innovation_information)
        chi2 = by_measurement(weighted_innovation**2 / row_redundancy).sum(-1)
        if not passes_left:
            break

        fitted = mean + (weighted_innovation[..., None, :] @ cross_covariance)[..., 0, :]
        shift_m2 = ((fitted - point)[..., None, :3] ** 2).sum(-1)
        far = (shift_m2 > LINEAR_SHARE * np.sqrt(noise[..., _BEARING]) * ranges**2).any(-1, keepdims=True)
        prior_chi2 = by_measurement(innovation**2 / _diagonal(innovation_covariance)).sum(-1)
        # After a gap, good views disagree too until the iteration has converged. Until then, a view is an
        # outlier only if it also fails the gate against the prior alone.
        vague = np.any(position_variance > (VAGUE_SHARE * ranges) ** 2, axis=-1, keepdims=True)
        converging = far & vague & (passes_left > _OUTLIER_PASSES)
        outlier = _worst_outlier(chi2, prior_chi2) & (~converging[..., None] | (prior_chi2 > GATE_CHI2))
        relinearise = bool(far.any())
        if not relinearise and not outlier.any():
            break
        has_outlier = np.any(outlier.any(-1), axis=-1, keepdims=True)
        point = np.where(far & ~has_outlier, fitted, point)
        inflation = np.where(outlier, inflation * chi2**2 / GATE_CHI2, inflation)
        # The rate of a wrong detection is that of the wrong object, so it shares its bearing's inflation.
        inflation[..., _RATE] = inflation.max(-1)
    return Screened(
        innovation=innovation,
        jacobian=jacobian,
        chi2=np.where(inflation > 1, GATE_CHI2, np.minimum(chi2, GATE_CHI2)),
        redundancy=by_measurement(row_redundancy).mean(-1) * np.isfinite(noise),
    )


def linearise(state: Array, views: Views, membership: Array) -> tuple[Array, Array, Array]:
    """Evaluate the measurement model at a `state` (..., n).

    Return the residuals (..., m, 2, 2), the predictions' Jacobian (..., m, 2, 2, n), and the ranges (..., m)
    in m. The first axis of length 2 is the bearing and the rate, and the second is azimuth and elevation.
    """
    shape = views.age_s.shape
    biases = membership @ state[..., KINEMATIC:].reshape(*shape[:-1], -1, BIASES)
    heading_bias = biases[..., 0, None]
    height_bias = biases[..., 1, None]
    velocity_bias = biases[..., 2:]
    position = state[..., None, None, 0:3]
    velocity = state[..., None, None, 3:6]
    acceleration = state[..., None, None, 6:9]

    # The geometry is worked out twice for each view: at the bearing's time, and at the rate's.
    earlier_s = views.rate_age_s[..., None, None] * [[0.0], [1.0]]
    age_s = views.age_s[..., None, None] + earlier_s
    camera = views.position[..., None, :] - earlier_s * views.velocity[..., None, :]
    offset = position - age_s * (velocity - age_s / 2 * acceleration) - camera
    offset[..., 2] += height_bias
    distance = np.maximum(np.sqrt((offset * offset).sum(-1)), MIN_RANGE_M)
    azimuth = np.arctan2(offset[..., 1], offset[..., 0])
    elevation = np.arctan2(offset[..., 2], np.hypot(offset[..., 0], offset[..., 1]))
    axes, biased_axes = _line_of_sight_axes(np.stack([azimuth, azimuth + heading_bias]), elevation)

    measured = (biased_axes @ np.stack([views.bearing, views.rate], axis=-2)[..., None])[..., 0]
    relative = velocity[..., 0, :] - age_s[..., _RATE, :] * acceleration[..., 0, :] - views.velocity
    relative[..., :2] += velocity_bias
    # The relative velocity over the range, on the three axes: the two predicted rates, then uᵀw / r.
    predicted_rate = (axes[..., _RATE, :, :] @ relative[..., None]) / distance[..., _RATE, None, None]
    residual = measured[..., :2].copy()
    residual[..., _RATE, :] -= predicted_rate[..., :2, 0]
    # The sine of an angle falls again past 90°, where a bearing points away. Keep the residual growing.
    behind = np.minimum(measured[..., _BEARING, 2], 0)
    residual[..., _BEARING, 0] += np.copysign(2 * behind, residual[..., _BEARING, 0])

    # Each `by_x` is the derivative of the predictions by x, at first for the state at the measurement's time.
    across = axes[..., :2, :] / distance[..., None, None]
    along = axes[..., _RATE, 2:, :] / distance[..., _RATE, None, None]
    by_position = across.copy()
    by_position[..., _RATE, :, :] = -(
        predicted_rate[..., :2, :] * along + predicted_rate[..., 2:, :] * across[..., _RATE, :, :]
    )
    by_velocity = across * [[[0.0]], [[1.0]]]  # only the rate depends on it
    by_bias = np.zeros((*shape, 2, 2, BIASES))
    by_bias[..., _BEARING, 0, 0] = np.cos(elevation[..., _BEARING])
    swapped_rates = predicted_rate[..., 1::-1, 0]  # in elevation, then in azimuth
    by_bias[..., _RATE, :, 0] = np.sin(elevation[..., _RATE, None]) * swapped_rates * [-1.0, 1.0]
    by_bias[..., 1] = by_position[..., 2]
    by_bias[..., 2:] = by_velocity[..., :2]
    by_slot = membership[..., None, None, :, None] * by_bias[..., None, :]
    age_s = age_s[..., None]
    columns = [
        by_position,
        by_velocity - age_s * by_position,
        age_s * (age_s / 2 * by_position - by_velocity),
        by_slot.reshape(*shape, 2, 2, BIASES * membership.shape[-1]),
    ]
    return residual, np.concatenate(columns, axis=-1), distance[..., _BEARING]


def _line_of_sight_axes(azimuth: Array, elevation: Array) -> Array:
    """Return rows (..., 3, 3): the directions of growing azimuth and elevation, and the line of sight."""
    cos_azimuth = np.cos(azimuth)
    sin_azimuth = np.sin(azimuth)
    cos_elevation = np.cos(elevation)
    sin_elevation = np.sin(elevation)
    axes = np.zeros((*azimuth.shape, 3, 3))
    axes[..., 0, 0] = -sin_azimuth
    axes[..., 0, 1] = cos_azimuth
    axes[..., 1, 0] = -sin_elevation * cos_azimuth
    axes[..., 1, 1] = -sin_elevation * sin_azimuth
    axes[..., 1, 2] = cos_elevation
    axes[..., 2, 0] = cos_elevation * cos_azimuth
    axes[..., 2, 1] = cos_elevation * sin_azimuth
    axes[..., 2, 2] = sin_elevation
    return axes


def _stated_variances(settings: EstimatorSettings, views: Views, ranges: Array) -> Array:
    """Return the variance on each axis of the bearing and the rate, (..., m, 2). A missed rate's is infinite.

    The settings' bearing σ is the whole angle, as in the paper, so half its variance falls on each axis.
    """
    assumed = math.radians(settings.bearing_sigma_deg) ** 2 / 2
    bearing = np.where(views.bearing_sigma > 0, views.bearing_sigma**2 + TILT_SIGMA_RAD**2, assumed)
    rate = np.where(views.rate_sigma > 0, views.rate_sigma, math.radians(settings.rate_sigma_deg_s)) ** 2
    rate = np.where(views.has_rate > 0, rate + (VELOCITY_SIGMA_M_S / ranges) ** 2, np.inf)
    return np.stack([bearing + (POSITION_SIGMA_M / ranges) ** 2, rate], axis=-1)


def _worst_outlier(chi2: Array, prior_chi2: Array) -> NDArray[np.bool_]:
    """Mark the measurement to blame among all (..., m, 2), if any is beyond the gate.

    Three views show that one of them is wrong, but not which. So of the suspects, the one with the largest χ²
    against the prior alone is blamed.
    """
    suspect = (chi2 > GATE_CHI2) & (chi2 >= SUSPECT_SHARE * chi2.max((-2, -1), keepdims=True))
    blame = prior_chi2 * suspect
    return suspect & (blame >= blame.max((-2, -1), keepdims=True))


def _diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)
