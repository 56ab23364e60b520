"""Before the update: where to linearise, which measurements to disbelieve, and how noisy the rest are."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.estimation.estimator import Views
from sttr_sitl.autonomy.estimation.range_aware.residuals import linearise, variances
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.core.stamped import Array

MAX_PASSES, _CONVICTING_PASSES = 10, 5
"""Half of the passes let a vague prior settle, and the last half are kept for finding outliers."""
VAGUE_SHARE = 0.05
"""A prior is vague if the σ of its position is over this share of a range."""
OUTLIER_CHI2 = 18.4
"""One good bearing or rate in 10,000 exceeds this, with two degrees of freedom."""
SUSPECT_SHARE = 0.3
"""A measurement is a suspect if its χ² is at least this share of the largest."""
LINEAR_SHARE = 0.5
"""Linearise again if the error of doing so, (shift / range)², is over this share of a bearing's σ."""


@dataclass(frozen=True)
class Screened:
    """`residual` = `jacobian` (x - prior mean) + noise, scaled so that the noise is N(0, I)."""

    residual: Array
    """(..., 4 m)."""
    jacobian: Array
    """(..., 4 m, n)."""
    chi2: Array
    """(..., m, 2): the χ² of each bearing and rate against the prior and all other measurements."""
    redundancy: Array
    """(..., m, 2): from 0 to 1, how well those check it."""


def screen(
    prior: tuple[Array, Array], views: Views, membership: Array, scales: Array, settings: EstimatorSettings
) -> Screened:
    """An iterated Kalman update of `prior`, a mean and a covariance, with Baarda's test for outliers.

    With S = I + H P Hᵀ, (S⁻¹ y)ᵢ² / (S⁻¹)ᵢᵢ is row i's squared error against all the rest, in its own σ.
    A real manoeuvre moves every view alike and passes; a wrong detection does not. Each pass takes most of
    the weight from the worst offender. `scales` (..., m, 2) are factors on the stated variances.
    """
    mean, covariance = prior
    batch, count = views.age_s.shape[:-1], views.age_s.shape[-1]
    heading = (1 - membership.sum(-1))[..., None, None] * math.radians(settings.heading_sigma_deg) ** 2
    unlearnt = heading * [[1.0, 0.0], [0.0, 0.0]]
    point, inflation, moved = mean, np.ones((*batch, count, 2)), True
    position_variance = np.trace(covariance[..., :3, :3], axis1=-2, axis2=-1)[..., None]
    for remaining in reversed(range(MAX_PASSES)):
        if moved:
            residual, jacobian, ranges = linearise(point, views, membership)
            residual += (jacobian @ (point - mean)[..., None, None, :, None])[..., 0]
            noise = variances(settings, views, ranges) * scales
        weight = ((noise * inflation)[..., None] + unlearnt) ** -0.5
        y = (residual * weight).reshape(*batch, 4 * count)
        h = (jacobian * weight[..., None]).reshape(*batch, 4 * count, -1)
        spread = h @ covariance
        innovation = spread @ h.mT + np.eye(4 * count)
        inverse = np.linalg.inv(innovation)
        pull, checked = (inverse @ y[..., None])[..., 0], np.diagonal(inverse, axis1=-2, axis2=-1)
        chi2 = (pull**2 / checked).reshape(*batch, count, 2, 2).sum(-1)
        if not remaining:
            break

        fitted = mean + (pull[..., None, :] @ spread)[..., 0, :]
        shift2 = ((fitted - point)[..., None, :3] ** 2).sum(-1)
        far = (shift2 > LINEAR_SHARE * np.sqrt(noise[..., 0]) * ranges**2).any(-1, keepdims=True)
        alone = (y**2 / np.diagonal(innovation, axis1=-2, axis2=-1)).reshape(*batch, count, 2, 2).sum(-1)
        # After a gap, good views disagree too until the point has settled. Till then only the prior convicts.
        vague = np.any(position_variance > (VAGUE_SHARE * ranges) ** 2, axis=-1, keepdims=True)
        settling = far & vague & (remaining > _CONVICTING_PASSES)
        worst = _worst(chi2, alone) & (~settling[..., None] | (alone > OUTLIER_CHI2))
        if not (moved := bool(far.any())) and not worst.any():
            break
        point = np.where(far & ~np.any(worst.any(-1), axis=-1, keepdims=True), fitted, point)
        # The rate of a wrong detection is that of the wrong object, so it shares its bearing's inflation.
        inflation = np.maximum.accumulate(
            np.where(worst, inflation * chi2**2 / OUTLIER_CHI2, inflation), axis=-1
        )
    redundancy = checked.reshape(*batch, count, 2, 2).mean(-1) * np.isfinite(noise)
    return Screened(y, h, np.where(inflation > 1, OUTLIER_CHI2, np.minimum(chi2, OUTLIER_CHI2)), redundancy)


def _worst(chi2: Array, alone: Array) -> NDArray[np.bool_]:
    """Marks the outlier, if there is one.

    Three views show that one of them is wrong, but not which. So of the suspects, blame the one whose χ²
    against the prior `alone` is largest.
    """
    suspect = (chi2 > OUTLIER_CHI2) & (chi2 >= SUSPECT_SHARE * chi2.max((-2, -1), keepdims=True))
    blame = alone * suspect
    return suspect & (blame >= blame.max((-2, -1), keepdims=True))
