"""CKF: the central Kalman filter, which has every observer's bearing and bearing rate."""

import math

import numpy as np

from sttr_sitl.autonomy.estimation import pseudolinear
from sttr_sitl.autonomy.estimation.kalman import Gaussian, PseudoLinearKalman, correct, invert
from sttr_sitl.autonomy.estimation.views import Views
from sttr_sitl.core.stamped import Array

R_H = 6.354
"""r_h, the factor on the bearing rate's variance: R_h = I / (r_h σ_h²). Table I."""


class Ckf(PseudoLinearKalman):
    """A Kalman filter on all the pseudo-linear bearings (12) and rates (19). Each observer runs a copy.

    P⁻¹ = (P⁻)⁻¹ + Σ H_gᵀ R_g H_g + Σ H_hᵀ R_h H_h. `r_g` and `q` are Table I's.
    """

    r_g = 0.984
    q = 8.96e-3
    uses_rates = True
    central = True
    tunable = ("rate_sigma_deg_s", "process_noise_scale")

    def step(self, state: Gaussian, dt: float, views: Views, priors: Array) -> Gaussian:
        prior = self.predict(state, dt)
        rate_weights = views.has_rate / (R_H * math.radians(self.settings.rate_sigma_deg_s) ** 2)
        normal = self.bearing_normal(views, np.ones_like(views.own))
        normal += pseudolinear.normal_equations(pseudolinear.rate_equations(views), rate_weights)
        return correct(prior.mean, invert(prior.covariance), normal)
