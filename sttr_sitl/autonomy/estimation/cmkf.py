"""CMKF: the Kalman filter with consensus on measurements, one exchange a step."""

from sttr_sitl.autonomy.estimation.kalman import Gaussian, PseudoLinearKalman, correct, invert
from sttr_sitl.autonomy.estimation.views import Views
from sttr_sitl.core.stamped import Array


class Cmkf(PseudoLinearKalman):
    """A Kalman filter on the weighted mean of the pseudo-linear bearings (12). States are not exchanged.

    P⁻¹ = (P⁻)⁻¹ + Σ_j ζ_j H_jᵀ R_g H_j over the observer and its neighbours. The paper names this filter in
    Section VI-A but gives no equations for it. `r_g` and `q` are Table I's.
    """

    r_g = 3.543
    q = 6.96e-2

    def step(self, state: Gaussian, dt: float, views: Views, priors: Array) -> Gaussian:
        prior = self.predict(state, dt)
        neighbours = int((1 - views.own).sum(-1).max())
        normal = self.bearing_normal(views, self.consensus_shares(views, neighbours))
        return correct(prior.mean, invert(prior.covariance), normal)
