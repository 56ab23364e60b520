"""Whether an estimate is consistent with all else that the observer knows."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sttr_sitl.autonomy.estimation import trust
from sttr_sitl.autonomy.messages.message import View
from sttr_sitl.autonomy.pursuit.obstacles import Obstacle
from sttr_sitl.core.geometry.frames import angle_between
from sttr_sitl.core.stamped import Array, Estimate

MAX_SIGMA_M, MAX_SIGMA_SHARE = 1.2, 0.12
"""The largest σ of a trusted estimate: what would mislead is then 2.5σ. Or this share of the standoff."""
_ON_A_VEHICLE_M = 1.2
"""Two airframes' widths. An estimate so near to a member of the team is of that member."""
_FACING = math.radians(15)
"""Two cameras that point at each other to within this, and three σ, may be watching each other."""


def is_consistent(
    estimate: Estimate,
    views: Sequence[View],
    position: Array,
    teammates: Iterable[Obstacle],
    sigma_m: float | None,
    standoff_m: float,
) -> bool:
    """`views` are the fresh ones that agree with it, and `sigma_m` how well they fix it from `position`."""
    if sigma_m is not None and sigma_m > max(MAX_SIGMA_M, MAX_SIGMA_SHARE * standoff_m):
        return False
    members = [position, *(mate.position for mate in teammates if not mate.column)]
    if any(math.dist(estimate.position, member) < _ON_A_VEHICLE_M for member in members):
        return False
    return len(views) != 2 or not (_faces(views[0], views[1]) and _faces(views[1], views[0]))


def _faces(view: View, other: View) -> bool:
    toward = np.subtract(other.position, view.position)
    return (
        angle_between(np.array(view.bearing), toward) < _FACING + trust.AGREEMENT_SIGMAS * view.bearing_sigma
    )
