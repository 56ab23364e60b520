"""The paper's three Kalman baselines, CKF, CIKF and CMKF: pseudo-linear filters at constant velocity.

The paper names CIKF and CMKF in Section VI-A, but gives no equations for them. Each filter's `r_g` and `q`
are those of Table I.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from sttr_sitl.autonomy.estimation import pseudolinear
from sttr_sitl.autonomy.estimation.estimator import Estimator, Views, at_rest, transition
from sttr_sitl.core.stamped import Array

R_H = 6.354
"""r_h, the CKF's factor on the bearing rate's variance: R_h = I / (r_h σ_h²). Table I."""
_ROWS, _COLUMNS = np.triu_indices(6)
"""The indices of a covariance's upper triangle, which is all that is sent of it."""


@dataclass(frozen=True)
class Gaussian:
    """A mean (..., 6) of position in m and velocity in m/s, and its covariance (..., 6, 6)."""

    mean: Array
    covariance: Array


class PseudoLinearKalman(Estimator[Gaussian]):
    """The base of the paper's Kalman filters, with the R_g and Q of its Section VI-A.

    A bearing's weight R_g = I / (r_g σ_g²) does not depend on range, so P does not describe the real error,
    and is not reported.
    """

    r_g: ClassVar[float]
    """The factor on the bearing's variance."""
    q: ClassVar[float]
    """The density of the white acceleration, in m²/s³."""
    uses_rates = False
    tunable: ClassVar[tuple[str, ...]] = ("process_noise_scale",)

    def start(self, position: Array) -> Gaussian:
        """Start at rest at `position` (..., 3), with P = I. The paper gives no initial covariance."""
        return Gaussian(at_rest(position), np.broadcast_to(np.eye(6), (*position.shape[:-1], 6, 6)))

    def belief(self, state: Gaussian) -> tuple[Array, None]:
        """Return the mean (..., 6), and no covariance."""
        return state.mean, None

    def predict(self, state: Gaussian, dt: float) -> Gaussian:
        """Return the prior `dt` s later: x⁻ = A x and P⁻ = A P Aᵀ + Q."""
        forward = transition(dt)
        noise = self.q * self.settings.process_noise_scale * _unit_process_noise(dt)
        return Gaussian(state.mean @ forward.T, forward @ state.covariance @ forward.T + noise)

    def bearing_normal(self, views: Views, shares: Array) -> Array:
        """Return the normal equations [Σ s HᵀR H | Σ s HᵀR z], (..., 6, 7), for `shares` s (..., m)."""
        weight = 1 / (self.r_g * math.radians(self.settings.bearing_sigma_deg) ** 2)
        return pseudolinear.normal_equations(pseudolinear.bearing_equations(views), weight * shares)

    def consensus_shares(self, views: Views, neighbours: int) -> Array:
        """Return the consensus weight ζ of each view, (..., m)."""
        own, other = pseudolinear.consensus_weights(self.settings.self_weight, neighbours)
        return np.where(views.own > 0, own, other)


class Ckf(PseudoLinearKalman):
    """The central Kalman filter, on every observer's bearing (12) and rate (19). Each observer runs a copy.

    P⁻¹ = (P⁻)⁻¹ + Σ H_gᵀ R_g H_g + Σ H_hᵀ R_h H_h.
    """

    r_g = 0.984
    q = 8.96e-3
    uses_rates = True
    central = True
    tunable = ("rate_sigma_deg_s", "process_noise_scale")

    def step(self, state: Gaussian, dt: float, views: Views, priors: Array) -> Gaussian:
        """Predict by `dt` s, and correct with every bearing and rate at full weight."""
        prior = self.predict(state, dt)
        rate_weights = views.has_rate / (R_H * math.radians(self.settings.rate_sigma_deg_s) ** 2)
        normal = self.bearing_normal(views, np.ones_like(views.own))
        normal += pseudolinear.normal_equations(pseudolinear.rate_equations(views), rate_weights)
        return _correct(prior.mean, _invert(prior.covariance), normal)


class Cikf(PseudoLinearKalman):
    """The Kalman filter with consensus on information, which averages its neighbours' once a step.

    P⁻¹ = Σ_j ζ_j ((P_j⁻)⁻¹ + H_jᵀ R_g H_j) over the observer and its neighbours, and P⁻¹x likewise.
    """

    r_g = 1.135
    q = 1.48e-2
    shared_floats = 6 + len(_ROWS)

    def share(self, state: Gaussian, dt: float) -> Array:
        """Return the mean and the covariance's upper triangle, predicted `dt` s ahead, (..., 27)."""
        prior = self.predict(state, dt)
        return np.concatenate([prior.mean, prior.covariance[..., _ROWS, _COLUMNS]], axis=-1)

    def step(self, state: Gaussian, dt: float, views: Views, priors: Array) -> Gaussian:
        """Predict by `dt` s, average with the neighbours' `priors` (..., n, 27), and correct."""
        prior = self.predict(state, dt)
        others = _unpack(priors)
        own_weight, other_weight = pseudolinear.consensus_weights(self.settings.self_weight, priors.shape[-2])
        their_information = other_weight * _invert(others.covariance)
        information = own_weight * _invert(prior.covariance) + their_information.sum(-3)
        differences = others.mean - prior.mean[..., None, :]
        disagreement = (their_information @ differences[..., None]).sum(-3)[..., 0]
        consensus = prior.mean + pseudolinear.solve(information, disagreement)
        neighbours = max(priors.shape[-2], _neighbours_heard(views))
        normal = self.bearing_normal(views, self.consensus_shares(views, neighbours))
        return _correct(consensus, information, normal)


class Cmkf(PseudoLinearKalman):
    """The Kalman filter with consensus on measurements. It averages bearings (12), and exchanges no states.

    P⁻¹ = (P⁻)⁻¹ + Σ_j ζ_j H_jᵀ R_g H_j over the observer and its neighbours.
    """

    r_g = 3.543
    q = 6.96e-2

    def step(self, state: Gaussian, dt: float, views: Views, priors: Array) -> Gaussian:
        """Predict by `dt` s, and correct with the weighted mean of the bearings."""
        prior = self.predict(state, dt)
        normal = self.bearing_normal(views, self.consensus_shares(views, _neighbours_heard(views)))
        return _correct(prior.mean, _invert(prior.covariance), normal)


@lru_cache(maxsize=64)
def _unit_process_noise(dt: float) -> Array:
    """Return Q = [[dt³/3, dt²/2], [dt²/2, dt]] ⊗ I, (6, 6), for white acceleration of density 1 m²/s³."""
    return np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(3)).astype(float)


def _neighbours_heard(views: Views) -> int:
    """Count the views that are not the observer's own."""
    return int((1 - views.own).sum(-1).max())


def _unpack(shared: Array) -> Gaussian:
    """Rebuild Gaussians from what `Cikf.share` gave, (..., 27)."""
    covariance = np.empty((*shared.shape[:-1], 6, 6))
    covariance[..., _ROWS, _COLUMNS] = shared[..., 6:]
    covariance[..., _COLUMNS, _ROWS] = shared[..., 6:]
    return Gaussian(shared[..., :6], covariance)


def _invert(matrix: Array) -> Array:
    """Invert symmetric matrices (..., n, n), and make them symmetric again after rounding."""
    inverse = np.linalg.inv(matrix).astype(float, copy=False)
    return (inverse + inverse.mT) / 2


def _correct(mean: Array, information: Array, normal: Array) -> Gaussian:
    """Update a prior's `mean` (..., 6) and inverse covariance with normal equations (..., 6, 7)."""
    covariance = _invert(information + normal[..., :6])
    correction = (covariance @ pseudolinear.innovation(normal, mean)[..., None])[..., 0]
    return Gaussian(mean + correction, covariance)
