"""Whether, and how well, bearings determine the target."""

import math

import numpy as np

from sttr_sitl.autonomy.estimation import pseudolinear
from sttr_sitl.autonomy.estimation.motion import transition
from sttr_sitl.autonomy.estimation.views import Views
from sttr_sitl.core.stamped import Array


def observability_matrix(views: Views, elapsed_s: float = 0.0) -> Array:
    """Q of equation (32), (6 m, 6): H_g Aᵏ and H_h Aᵏ of each view, stacked, with k Δt = `elapsed_s`.

    By Theorem 1, if every view has a rate, its rank is 6 exactly when two bearings are not parallel.
    """
    rates = pseudolinear.rate_equations(views) * views.has_rate[:, None, None]
    equations = np.concatenate([pseudolinear.bearing_equations(views), rates], axis=-2)
    return equations[..., :6].reshape(-1, 6) @ transition(elapsed_s)


def observability(bearings: Array) -> float:
    """How well unit bearings (m, 3) fix a point: 0 if they are parallel, 1 if spread evenly in space.

    It is √(3/2 λ_min(mean P_g)), since Σ P_g is the block that decides the rank of Q. Two bearings θ apart
    give √(3/2) sin(θ/2), and the error of a triangulation along its worst axis goes as the inverse.
    """
    if len(bearings) < 2:
        return 0.0
    largest = np.linalg.eigvalsh(bearings.T @ bearings)[-1] / len(bearings)
    return math.sqrt(min(1.0, max(0.0, 1.5 * (1 - largest))))


def triangulate(positions: Array, bearings: Array) -> Array:
    """The point (..., 3) nearest to the lines through `positions` along unit `bearings`, both (..., m, 3).

    It is (Σ P_g)⁻¹ Σ P_g p, the least-squares solution of equation (12). The lines must not be parallel.
    """
    across = pseudolinear.projector(bearings)
    return pseudolinear.solve(across.sum(-3), (across @ positions[..., None]).sum(-3)[..., 0])
