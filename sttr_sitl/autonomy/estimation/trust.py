"""When an estimate may be followed, and when bearings are good enough to start from."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from sttr_sitl.autonomy.estimation.observability import observability, triangulate
from sttr_sitl.autonomy.messages.message import View
from sttr_sitl.core.stamped import Array

FRESH_S = 0.55
"""A bearing older than this says nothing about where the target is now."""
MIN_OBSERVABILITY = 0.05
"""That of two bearings 4.7° apart."""
AMPLE_OBSERVABILITY = 0.25
"""That of two bearings 24° apart, which is enough at any noise."""
NOISE_MARGIN = 1.5
"""How far above its noise the observability must be. More would refuse narrow but sound geometries."""
MIN_AGREEMENT_DEG = 10.0
"""Wide enough for an estimate's lag in a hard turn, and narrow enough to leave out another drone."""
AGREEMENT_SIGMAS = 3.0
"""A bearing agrees with a point if it is within this many σ of it, or within MIN_AGREEMENT_DEG."""
MAX_RELATIVE_SIGMA = 0.05
"""A calibrated estimate is trusted without fresh views while its σ is under this share of its range."""


def least_observability(bearing_sigma_deg: float) -> float:
    """What trust needs. Noise alone gives parallel bearings an observability of about σ, in radians."""
    return min(max(MIN_OBSERVABILITY, NOISE_MARGIN * math.radians(bearing_sigma_deg)), AMPLE_OBSERVABILITY)


def agreement_cosine(bearing_sigma_deg: float) -> float:
    return math.cos(math.radians(min(90.0, max(MIN_AGREEMENT_DEG, AGREEMENT_SIGMAS * bearing_sigma_deg))))


def agreeing(views: Iterable[View], t: float, mean: Sequence[float], cosine: float) -> list[View]:
    """The views that point at a target whose position and velocity at `t` are `mean`."""
    x, y, z, vx, vy, vz = mean
    found = []
    for view in views:
        dt = view.t - t
        dx, dy, dz = x + vx * dt - view.px, y + vy * dt - view.py, z + vz * dt - view.pz
        if dx * view.gx + dy * view.gy + dz * view.gz > cosine * math.hypot(dx, dy, dz):
            found.append(view)
    return found


def spread(views: Sequence[View]) -> float:
    """The observability of these views."""
    return observability(np.array([view.bearing for view in views]))


def is_precise(covariance: Array, range_m: float) -> bool:
    return bool(np.trace(covariance[:3, :3]) < (MAX_RELATIVE_SIGMA * range_m) ** 2)


def fix(views: Sequence[View], cosine: float) -> Array | None:
    """The point at which simultaneous views meet, leaving out one if it must. None if there is none."""
    subsets = itertools.combinations(views, len(views) - 1) if len(views) > 2 else ()
    for subset in (views, *subsets):
        if spread(subset) >= MIN_OBSERVABILITY:
            point = triangulate(
                np.array([view.position for view in subset]), np.array([view.bearing for view in subset])
            )
            if len(agreeing(subset, 0.0, [*point, 0.0, 0.0, 0.0], cosine)) == len(subset):
                return point
    return None
