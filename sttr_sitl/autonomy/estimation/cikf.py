"""CIKF: the Kalman filter with consensus on information, one exchange a step."""

from sttr_sitl.autonomy.estimation import pseudolinear
from sttr_sitl.autonomy.estimation.kalman import (
    PACKED_FLOATS,
    Gaussian,
    PseudoLinearKalman,
    correct,
    invert,
    pack,
    unpack,
)
from sttr_sitl.autonomy.estimation.motion import consensus_weights
from sttr_sitl.autonomy.estimation.views import Views
from sttr_sitl.core.stamped import Array


class Cikf(PseudoLinearKalman):
    """A Kalman filter on the pseudo-linear bearings (12) that averages its neighbours' information.

    P⁻¹ = Σ_j ζ_j ((P_j⁻)⁻¹ + H_jᵀ R_g H_j) over the observer and its neighbours, and P⁻¹x likewise. The paper
    names this filter in Section VI-A but gives no equations for it. `r_g` and `q` are Table I's.
    """

    r_g = 1.135
    q = 1.48e-2
    shared_floats = PACKED_FLOATS

    def share(self, state: Gaussian, dt: float) -> Array:
        """The mean and covariance predicted `dt` s ahead, packed as (..., 27)."""
        return pack(self.predict(state, dt))

    def step(self, state: Gaussian, dt: float, views: Views, priors: Array) -> Gaussian:
        prior, others = self.predict(state, dt), unpack(priors)
        own, other = consensus_weights(self.settings.self_weight, priors.shape[-2])
        their_information = other * invert(others.covariance)
        information = own * invert(prior.covariance) + their_information.sum(-3)
        disagreement = (their_information @ (others.mean - prior.mean[..., None, :])[..., None]).sum(-3)[
            ..., 0
        ]
        neighbours = max(priors.shape[-2], int((1 - views.own).sum(-1).max()))
        normal = self.bearing_normal(views, self.consensus_shares(views, neighbours))
        return correct(prior.mean + pseudolinear.solve(information, disagreement), information, normal)
