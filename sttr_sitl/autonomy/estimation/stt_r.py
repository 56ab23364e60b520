"""STT-R: spatial-temporal triangulation with bearing rate (Zheng, Guo and Zhao), as published."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sttr_sitl.autonomy.estimation import pseudolinear
from sttr_sitl.autonomy.estimation.estimator import PAPER_STEP_S, Estimator
from sttr_sitl.autonomy.estimation.motion import at_rest, consensus_weights, transition
from sttr_sitl.autonomy.estimation.views import Views
from sttr_sitl.core.stamped import Array

ALPHA = 1.328
"""α, the weight of each bearing. Table I."""
BETA = 1.442
"""β, the weight of each bearing rate. Table I."""
C2 = 0.032
"""c2, the weight of the bearing rates in the objective (20). Table I."""
_I = np.eye(6)


@dataclass(frozen=True)
class LeastSquares:
    """The state of the recursion."""

    mean: Array
    """x̂, (6,): position in m and velocity in m/s."""
    information: Array
    """M̂⁻¹, (6, 6). It weighs the past against the present, and is no inverse covariance."""


class SttR(Estimator[LeastSquares]):
    """Recursive least squares over bearings, rates and the neighbours' predictions.

    Prediction, (24) and (25):   x⁻ = A x,  M⁻ = (A M Aᵀ)⁻¹ / γ1
    Innovation, (26) to (29):    e_g, e_h, e_cons and S
    Correction, (30) and (31):   M = (γ2 M⁻ + S)⁻¹,  x = x⁻ + M (e_g + e_h + e_cons)

    Off the paper's 0.1 s, the forgetting is raised to the power dt / 0.1 s, and what is added is scaled
    so that the total information settles at the same level.
    """

    c1: ClassVar[float] = 0.165
    """c1, the weight of the bearings in the objective (20). Table I."""
    shared_floats = 6
    tunable: ClassVar[tuple[str, ...]] = ("bearing_sigma_deg", "rate_sigma_deg_s", "forgetting")

    def start(self, position: Array) -> LeastSquares:
        """x̂ at rest at `position` (..., 3), and M̂ = I."""
        return LeastSquares(at_rest(position), _I)

    def share(self, state: LeastSquares, dt: float) -> Array:
        """The prediction x⁻ = A x̂ of equation (24), (..., 6)."""
        return state.mean @ transition(dt).T

    def step(self, state: LeastSquares, dt: float, views: Views, priors: Array) -> LeastSquares:
        """Equations (24) to (31) over `dt` s. `priors` (..., n, 6) are the neighbours' x⁻."""
        settings, forgetting = self.settings, self.settings.forgetting
        predicted, back = self.share(state, dt), transition(-dt)
        kept = forgetting ** (dt / PAPER_STEP_S)
        step_share = (1 - kept) / (1 - forgetting)
        # A camera that missed frames did not measure more, so a span counts for one step at most.
        spans = np.minimum(views.span_s, max(dt, PAPER_STEP_S))
        view_share = (1 - forgetting ** (spans / PAPER_STEP_S)) / (1 - forgetting)

        weight = self.c1 * ALPHA / math.radians(settings.bearing_sigma_deg) ** 2
        normal = pseudolinear.normal_equations(pseudolinear.bearing_equations(views), weight * view_share)
        if self.uses_rates:
            weights = C2 * BETA / math.radians(settings.rate_sigma_deg_s) ** 2 * view_share * views.has_rate
            normal += pseudolinear.normal_equations(pseudolinear.rate_equations(views), weights)
        _, zeta = consensus_weights(settings.self_weight, priors.shape[-2])
        disagreement = (priors - predicted[..., None, :]).sum(-2)

        information = kept * (back.T @ state.information @ back) + normal[..., :6] + step_share * _I
        error = pseudolinear.innovation(normal, predicted) + step_share * zeta * disagreement
        return LeastSquares(predicted + pseudolinear.solve(information, error), information)

    def belief(self, state: LeastSquares) -> tuple[Array, None]:
        return state.mean, None
