"""How well bearings determine the target: whether they give a point to start from, or a trusted estimate."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from sttr_sitl.autonomy.estimation import pseudolinear
from sttr_sitl.autonomy.messages import View
from sttr_sitl.core.geometry.vectors import largest_eigenvalue
from sttr_sitl.core.stamped import Array

FRESH_S = 0.55
"""The age up to which a bearing says where the target is now. It allows for a camera at 2 Hz."""
MIN_OBSERVABILITY = 0.05
"""The least observability that is ever trusted. It is that of two bearings 4.7° apart."""
AMPLE_OBSERVABILITY = 0.25
"""The observability that is enough at any noise. It is that of two bearings 24° apart."""
NOISE_MARGIN = 1.5
"""How many times its noise the observability must be. More would refuse narrow but sound geometries."""
MIN_AGREEMENT_DEG = 10.0
"""The narrowest agreement gate. It allows for an estimate's lag in a hard turn, but not for another drone."""
AGREEMENT_SIGMAS = 3.0
"""A bearing agrees with a point if it is within this many σ of it, or within MIN_AGREEMENT_DEG."""
MAX_RELATIVE_SIGMA = 0.05
"""A calibrated estimate is trusted without fresh views while its σ is under this share of its range."""


def observability(bearings: Array) -> float:
    """Return how well unit bearings (m, 3) fix a point: 0 if they are parallel, 1 if spread evenly in space.

    It is √(3/2 λ_min(mean P_g)), since Σ P_g is the block that decides the rank of the paper's observability
    matrix. Two bearings θ apart give √(3/2) sin(θ/2), and the error of a triangulation along its worst axis
    goes as the inverse.
    """
    if len(bearings) < 2:
        return 0.0
    largest = largest_eigenvalue(bearings.T @ bearings) / len(bearings)
    return math.sqrt(min(1.0, max(0.0, 1.5 * (1 - largest))))


def observability_of(views: Sequence[View]) -> float:
    """Return the `observability` of these views' bearings."""
    return observability(np.array([view.bearing for view in views]))


def least_observability(bearing_sigma_deg: float) -> float:
    """Return the observability that trust needs. Noise alone gives parallel bearings about σ, in rad."""
    return min(max(MIN_OBSERVABILITY, NOISE_MARGIN * math.radians(bearing_sigma_deg)), AMPLE_OBSERVABILITY)


def agreement_cosine(bearing_sigma_deg: float) -> float:
    """Return the cosine of the largest angle by which a bearing may miss a point and still agree with it."""
    return math.cos(math.radians(min(90.0, max(MIN_AGREEMENT_DEG, AGREEMENT_SIGMAS * bearing_sigma_deg))))


def agreeing(views: Iterable[View], t: float, mean: Sequence[float], cosine: float) -> list[View]:
    """Return the views that point at a target whose position and velocity at `t` are `mean` (6,)."""
    x, y, z, vx, vy, vz = mean
    found = []
    for view in views:
        dt = view.t - t
        dx = x + vx * dt - view.px
        dy = y + vy * dt - view.py
        dz = z + vz * dt - view.pz
        if dx * view.gx + dy * view.gy + dz * view.gz > cosine * math.hypot(dx, dy, dz):
            found.append(view)
    return found


def is_precise(covariance: Array, range_m: float) -> bool:
    """Return whether a covariance (6, 6) places a target at this range well enough without fresh views."""
    return bool(np.trace(covariance[:3, :3]) < (MAX_RELATIVE_SIGMA * range_m) ** 2)


def triangulate(positions: Array, bearings: Array) -> Array:
    """Return the point (..., 3) nearest to the lines through `positions` along unit `bearings` (..., m, 3).

    It is (Σ P_g)⁻¹ Σ P_g p, the least-squares solution of equation (12). The lines must not be parallel.
    """
    across = pseudolinear.projector(bearings)
    return pseudolinear.solve(across.sum(-3), (across @ positions[..., None]).sum(-3)[..., 0])


def meeting_point(views: Sequence[View], cosine: float) -> Array | None:
    """Return the point (3,) with which simultaneous views agree, or None. One view may be left out."""
    all_but_one = itertools.combinations(views, len(views) - 1) if len(views) > 2 else ()
    for subset in (views, *all_but_one):
        if observability_of(subset) >= MIN_OBSERVABILITY:
            positions = np.array([view.position for view in subset])
            bearings = np.array([view.bearing for view in subset])
            point = triangulate(positions, bearings)
            standing_still = [*point, 0.0, 0.0, 0.0]
            if len(agreeing(subset, t=0.0, mean=standing_still, cosine=cosine)) == len(subset):
                return point
    return None
