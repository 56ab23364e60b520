"""What the paper's three Kalman baselines share: a pseudo-linear filter with a constant-velocity model."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sttr_sitl.autonomy.estimation import pseudolinear
from sttr_sitl.autonomy.estimation.estimator import Estimator
from sttr_sitl.autonomy.estimation.motion import at_rest, consensus_weights, process_noise, transition
from sttr_sitl.autonomy.estimation.views import Views
from sttr_sitl.core.stamped import Array

_UPPER = np.triu_indices(6)
PACKED_FLOATS = 6 + len(_UPPER[0])


@dataclass(frozen=True)
class Gaussian:
    """A mean (..., 6) of position in m and velocity in m/s, and its covariance (..., 6, 6)."""

    mean: Array
    covariance: Array


def pack(belief: Gaussian) -> Array:
    """The mean and the covariance's upper triangle, (..., 27)."""
    return np.concatenate([belief.mean, belief.covariance[..., _UPPER[0], _UPPER[1]]], axis=-1)


def unpack(packed: Array) -> Gaussian:
    """The inverse of `pack`, for `packed` (..., 27)."""
    covariance = np.empty((*packed.shape[:-1], 6, 6))
    covariance[..., _UPPER[0], _UPPER[1]] = covariance[..., _UPPER[1], _UPPER[0]] = packed[..., 6:]
    return Gaussian(packed[..., :6], covariance)


def invert(matrix: Array) -> Array:
    """The inverse of symmetric matrices (..., n, n), made symmetric again after rounding."""
    inverse = np.linalg.inv(matrix).astype(float, copy=False)
    return (inverse + inverse.mT) / 2


def correct(mean: Array, information: Array, normal: Array) -> Gaussian:
    """Update a prior's `mean` (..., 6) and inverse covariance with normal equations (..., 6, 7)."""
    covariance = invert(information + normal[..., :6])
    return Gaussian(
        mean + (covariance @ pseudolinear.innovation(normal, mean)[..., None])[..., 0], covariance
    )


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
        """At rest at `position` (..., 3), with P = I. The paper gives no initial covariance."""
        return Gaussian(at_rest(position), np.broadcast_to(np.eye(6), (*position.shape[:-1], 6, 6)))

    def belief(self, state: Gaussian) -> tuple[Array, None]:
        return state.mean, None

    def predict(self, state: Gaussian, dt: float) -> Gaussian:
        """x⁻ = A x and P⁻ = A P Aᵀ + Q, over `dt` s."""
        forward, noise = transition(dt), self.q * self.settings.process_noise_scale * process_noise(dt)
        return Gaussian(state.mean @ forward.T, forward @ state.covariance @ forward.T + noise)

    def bearing_normal(self, views: Views, shares: Array) -> Array:
        """The bearings' normal equations [Σ s HᵀR H | Σ s HᵀR z], (..., 6, 7), for `shares` s (..., m)."""
        weight = 1 / (self.r_g * math.radians(self.settings.bearing_sigma_deg) ** 2)
        return pseudolinear.normal_equations(pseudolinear.bearing_equations(views), weight * shares)

    def consensus_shares(self, views: Views, neighbours: int) -> Array:
        """The consensus weight ζ of each view, (..., m)."""
        own, other = consensus_weights(self.settings.self_weight, neighbours)
        return np.where(views.own > 0, own, other)
