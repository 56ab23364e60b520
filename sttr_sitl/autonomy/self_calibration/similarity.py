"""Keeps bearings from seeming to measure the team's scale, or its turn about the vertical.

Bearings do not change when the whole team is scaled, or turned with its headings. But a wandering GPS moves
the point at which the filter linearises, and with it the directions of the state that stand for those two.
The filter then reads its own noise as parallax, and the team grows by about 0.5% a second. So the covariance
is carried from each linearisation point to the next, as in an observability-constrained Kalman filter.
"""

from collections.abc import Mapping

import numpy as np

from sttr_sitl.autonomy.self_calibration.states import position_rows
from sttr_sitl.core.geometry.frames import UP
from sttr_sitl.core.geometry.vectors import cross
from sttr_sitl.core.stamped import Array

_SMALLEST_M2 = 1.0
"""A team that is all within a metre has no scale or direction to speak of."""


def carry_covariance(covariance: Array, before: Mapping[int, Array], now: Mapping[int, Array]) -> Array:
    """Φ P Φᵀ, with Φ = I + Σ (N' − N) Nᵀ / NᵀN, from the observers' corrected positions before and now.

    One N holds the positions about their mean, and the other ẑ × those.
    """
    members = sorted(before.keys() & now.keys())
    if len(members) < 2:
        return covariance
    places = np.array([[before[member] for member in members], [now[member] for member in members]])
    centred, rows = places - places.mean(axis=1, keepdims=True), position_rows(*members)
    transition = np.eye(len(covariance))
    for directions in (centred, cross(UP, centred)):
        old, new = directions.reshape(2, -1)
        transition[np.ix_(rows, rows)] += np.outer(new - old, old / max(old @ old, _SMALLEST_M2))
    return transition @ covariance @ transition.T
