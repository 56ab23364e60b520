"""STT-R, spatial-temporal triangulation with bearing rate (Zheng, Guo and Zhao), and its forerunner STT."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sttr_sitl.autonomy.estimation import pseudolinear
from sttr_sitl.autonomy.estimation.estimator import PAPER_STEP_S, Estimator, Views, at_rest, transition
from sttr_sitl.core.stamped import Array

ALPHA = 1.328
"""α, the weight of each bearing. Table I."""
BETA = 1.442
"""β, the weight of each bearing rate. Table I."""
C2 = 0.032
"""c2, the weight of the bearing rates in the objective (20). Table I."""
_IDENTITY = np.eye(6)


@dataclass(frozen=True)
class LeastSquares:
    """The state of the recursive least-squares estimate."""

    mean: Array
    """x̂, (6,): position in m and velocity in m/s."""
    information: Array
    """M̂⁻¹, (6, 6). It weighs the past against the present, and is no inverse covariance."""


class SttR(Estimator[LeastSquares]):
    """Estimates the target by recursive least squares over bearings, rates and neighbours' predictions.

    Prediction, (24) and (25):   x⁻ = A x,  M⁻ = (A M Aᵀ)⁻¹ / γ1
    Innovation, (26) to (29):    e_g, e_h, e_cons and S
    Correction, (30) and (31):   M = (γ2 M⁻ + S)⁻¹,  x = x⁻ + M (e_g + e_h + e_cons)

    The paper's step is 0.1 s. For any other, the forgetting is raised to the power dt / 0.1 s, and what is
    added is scaled so that the total information settles at the same level.
    """

    c1: ClassVar[float] = 0.165
    """c1, the weight of the bearings in the objective (20). Table I."""
    shared_floats = 6
    tunable: ClassVar[tuple[str, ...]] = ("bearing_sigma_deg", "rate_sigma_deg_s", "forgetting")

    def start(self, position: Array) -> LeastSquares:
        """Start with x̂ at rest at `position` (..., 3), and M̂ = I."""
        return LeastSquares(at_rest(position), _IDENTITY)

    def share(self, state: LeastSquares, dt: float) -> Array:
        """Return the prediction x⁻ = A x̂ of equation (24), (..., 6)."""
        return state.mean @ transition(dt).T

    def step(self, state: LeastSquares, dt: float, views: Views, priors: Array) -> LeastSquares:
        """Apply equations (24) to (31) over `dt` s. `priors` (..., n, 6) are the neighbours' x⁻."""
        forgetting = self.settings.forgetting
        predicted = self.share(state, dt)
        backward = transition(-dt)
        kept = forgetting ** (dt / PAPER_STEP_S)
        predicted_information = kept * (backward.T @ state.information @ backward)

        normal = self._normal_equations(dt, views)
        step_share = (1 - kept) / (1 - forgetting)
        _, neighbour_weight = pseudolinear.consensus_weights(self.settings.self_weight, priors.shape[-2])
        consensus = step_share * neighbour_weight * (priors - predicted[..., None, :]).sum(-2)
        innovation = pseudolinear.innovation(normal, predicted) + consensus

        information = predicted_information + normal[..., :6] + step_share * _IDENTITY
        return LeastSquares(predicted + pseudolinear.solve(information, innovation), information)

    def belief(self, state: LeastSquares) -> tuple[Array, None]:
        """Return x̂ (..., 6), and no covariance."""
        return state.mean, None

    def _normal_equations(self, dt: float, views: Views) -> Array:
        """Return the weighted normal equations (..., 6, 7) of the bearings, and of the rates if used."""
        settings = self.settings
        # A camera that missed frames did not measure more, so a span counts for one step at most.
        spans_s = np.minimum(views.span_s, max(dt, PAPER_STEP_S))
        view_share = (1 - settings.forgetting ** (spans_s / PAPER_STEP_S)) / (1 - settings.forgetting)
        weight = self.c1 * ALPHA / math.radians(settings.bearing_sigma_deg) ** 2
        normal = pseudolinear.normal_equations(pseudolinear.bearing_equations(views), weight * view_share)
        if self.uses_rates:
            weights = C2 * BETA / math.radians(settings.rate_sigma_deg_s) ** 2 * view_share * views.has_rate
            normal += pseudolinear.normal_equations(pseudolinear.rate_equations(views), weights)
        return normal


class Stt(SttR):
    """Estimates the target from bearings alone: STT-R without e_h (27), and without the rate's part of S."""

    c1 = 0.354
    """c, the weight of the bearings. Table I."""
    uses_rates = False
    tunable = ("bearing_sigma_deg", "forgetting")
