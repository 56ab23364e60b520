"""The paper's pseudo-linear measurement equations, z = H x + ν, with x the target's position and velocity.

Each function returns [H | z], (..., m, 3, 7), for the state at the time of the step. A measurement that
is τ older is about A(-τ) x, so its H is the paper's times A(-τ).
"""

import numpy as np

from sttr_sitl.autonomy.estimation.views import Views
from sttr_sitl.core.stamped import Array

_I = np.eye(3)


def projector(bearing: Array) -> Array:
    """P_g = I - g gᵀ, (..., 3, 3), which removes the component along a unit `bearing` (..., 3)."""
    return _I - bearing[..., :, None] * bearing[..., None, :]


def bearing_equations(views: Views) -> Array:
    """Equation (12) as [H_g | z_g], (..., m, 3, 7): H_g = [P_g, 0], and z_g = P_g p in m."""
    across = projector(views.bearing)
    return np.concatenate(
        [across, across * -views.age_s[..., None, None], across @ views.position[..., None]], axis=-1
    )


def rate_equations(views: Views) -> Array:
    """Equation (19) as [H_h | z_h], (..., m, 3, 7): H_h = [-h gᵀ, P_g], and z_h = -h gᵀ p + P_g v in m/s.

    g and p are taken back to the time of the rate.
    """
    back_s = views.rate_age_s[..., None]
    bearing = views.bearing - back_s * views.rate
    bearing = bearing / np.sqrt((bearing * bearing).sum(-1, keepdims=True))
    position = views.position - back_s * views.velocity
    across = projector(bearing)
    along = -views.rate[..., :, None] * bearing[..., None, :]
    age_s = (views.age_s + views.rate_age_s)[..., None, None]
    z = along @ position[..., None] + across @ views.velocity[..., None]
    return np.concatenate([along, across - age_s * along, z], axis=-1)


def normal_equations(equations: Array, weights: Array) -> Array:
    """[Σ w HᵀH | Σ w Hᵀz], (..., 6, 7), for one weight w (..., m) a measurement."""
    rows = (*equations.shape[:-3], 3 * equations.shape[-3], 7)
    return (equations * weights[..., None, None]).reshape(rows)[..., :6].mT @ equations.reshape(rows)


def innovation(normal: Array, mean: Array) -> Array:
    """Σ w Hᵀ(z - H x), (..., 6), from normal equations (..., 6, 7): e_g (26) and e_h (27) at `mean`."""
    return normal[..., 6] - (normal[..., :6] @ mean[..., None])[..., 0]


def solve(matrix: Array, vector: Array) -> Array:
    """matrix⁻¹ vector, (..., n), for `matrix` (..., n, n) and `vector` (..., n)."""
    return np.linalg.solve(matrix, vector[..., None])[..., 0].astype(float, copy=False)
