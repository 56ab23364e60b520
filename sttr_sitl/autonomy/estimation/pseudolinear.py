"""The equations that the paper's estimators share: pseudo-linear measurements, and consensus weights.

A measurement is z = H x + ν, with x the target's position and velocity at the time of the step, and is held
as one array [H | z]. One that is τ older than the step measures A(-τ) x, so its H is the paper's times A(-τ).
In the equations g is a unit bearing, h its rate, and p and v the camera's position and velocity.
"""

import numpy as np

from sttr_sitl.autonomy.estimation.estimator import Views, transition
from sttr_sitl.core.stamped import Array

_IDENTITY = np.eye(3)


def projector(bearing: Array) -> Array:
    """Return P_g = I - g gᵀ, (..., 3, 3), which removes the component along a unit `bearing` (..., 3)."""
    return _IDENTITY - bearing[..., :, None] * bearing[..., None, :]


def bearing_equations(views: Views) -> Array:
    """Return equation (12) as [H_g | z_g], (..., m, 3, 7): H_g = [P_g, 0], and z_g = P_g p in m."""
    across = projector(views.bearing)
    by_velocity = across * -views.age_s[..., None, None]
    z = across @ views.position[..., None]
    return np.concatenate([across, by_velocity, z], axis=-1)


def rate_equations(views: Views) -> Array:
    """Return equation (19) as [H_h | z_h], (..., m, 3, 7).

    H_h = [-h gᵀ, P_g], and z_h = -h gᵀ p + P_g v in m/s. g and p are taken back to the time of the rate.
    """
    back_s = views.rate_age_s[..., None]
    bearing = views.bearing - back_s * views.rate
    bearing = bearing / np.sqrt(np.vecdot(bearing, bearing))[..., None]
    position = views.position - back_s * views.velocity
    across = projector(bearing)
    by_position = -views.rate[..., :, None] * bearing[..., None, :]
    age_s = (views.age_s + views.rate_age_s)[..., None, None]
    z = by_position @ position[..., None] + across @ views.velocity[..., None]
    return np.concatenate([by_position, across - age_s * by_position, z], axis=-1)


def observability_matrix(views: Views, elapsed_s: float = 0.0) -> Array:
    """Return Q of equation (32), (6 m, 6): H_g Aᵏ and H_h Aᵏ of each view, with k Δt = `elapsed_s`.

    By Theorem 1, if every view has a rate, its rank is 6 exactly when two bearings are not parallel.
    """
    rates = rate_equations(views) * views.has_rate[:, None, None]
    equations = np.concatenate([bearing_equations(views), rates], axis=-2)
    return equations[..., :6].reshape(-1, 6) @ transition(elapsed_s)


def normal_equations(equations: Array, weights: Array) -> Array:
    """Return [Σ w HᵀH | Σ w Hᵀz], (..., 6, 7), for `equations` (..., m, 3, 7) with `weights` w (..., m)."""
    stacked_shape = (*equations.shape[:-3], 3 * equations.shape[-3], 7)
    weighted = (equations * weights[..., None, None]).reshape(stacked_shape)
    return weighted[..., :6].mT @ equations.reshape(stacked_shape)


def innovation(normal: Array, mean: Array) -> Array:
    """Return Σ w Hᵀ(z - H x), (..., 6), at x = `mean` from normal equations. It is e_g (26) plus e_h (27)."""
    return normal[..., 6] - (normal[..., :6] @ mean[..., None])[..., 0]


def solve(matrix: Array, vector: Array) -> Array:
    """Return matrix⁻¹ vector, (..., n), for `matrix` (..., n, n) and `vector` (..., n)."""
    return np.linalg.solve(matrix, vector[..., None])[..., 0].astype(float, copy=False)


def consensus_weights(self_weight: float | None, neighbours: int) -> tuple[float, float]:
    """Return the weight ζ of equation (28) for the observer itself, and for each neighbour. All sum to 1."""
    if neighbours == 0:
        return 1.0, 0.0
    own = 1 / (neighbours + 1) if self_weight is None else self_weight
    return own, (1 - own) / neighbours
