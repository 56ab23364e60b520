"""Places round the target from which the bearings cross well."""

import math
from collections.abc import Sequence

import numpy as np

from sttr_sitl.autonomy.pursuit.settings import PursuitSettings
from sttr_sitl.core.stamped import Array


def _spacing(count: int) -> float:
    """Evenly all round, except that two observers stand at right angles: opposite bearings are parallel."""
    return math.pi / 2 if count == 2 else math.tau / count


def place_azimuth(index: int, count: int, flying: Sequence[int] | None = None) -> float:
    """Observer `index`'s direction from the target.

    If only some of the `count` observers are `flying`, they spread out again, in the same order and
    turned so that they move least.
    """
    if flying is None or len(flying) in (1, count):
        return index * _spacing(count)
    gaps = np.diff([*flying, flying[0] + math.tau / _spacing(count)])
    order = np.roll(flying, -int(gaps.argmax()) - 1).tolist()
    spacing = _spacing(len(order))
    turn = np.angle(
        sum(np.exp(1j * (member * _spacing(count) - rank * spacing)) for rank, member in enumerate(order))
    )
    return float(turn) + order.index(index) * spacing


def place_offset(azimuth: float, settings: PursuitSettings) -> Array:
    """From the target to the place at that azimuth."""
    elevation = math.radians(settings.elevation_deg)
    level = math.cos(elevation)
    return settings.standoff_m * np.array(
        [level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)]
    )
