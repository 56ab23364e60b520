"""Checks a logged gyro against the attitude, and stands in for one that is missing or too slow."""

import logging
import math
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.autonomy.perception.egomotion import LONGEST_GYRO_GAP_S, integrate
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array, Gyro

Turns = tuple[Array, Rotation]
"""Increasing times, and a rotation at each."""

_TURN_S = 0.2
"""Turns are compared over this time: long beside a clock's offset, and short beside a gyro's drift."""
_SMALLEST_TURN = math.radians(1)
"""A smaller turn is mostly the noise of the attitude."""
_CHECKED_TURNS = 200
"""More turns would only cost time."""
_FEWEST_TURNS = 5
"""The median of fewer turns is chance."""
_WRONG_SHARE = 0.5
"""Wrong axes or units put a turn out by about its own size, and noise by far less."""

_note = logging.getLogger(__name__).warning


def usable_gyro(gyro: Gyro | None, gyro_log: Path | None, attitude: Turns, attitude_log: Path) -> Gyro:
    """Give the logged gyro, or the attitude's own rates where those are better. `attitude` has no resets."""
    attitude_s = period_s(attitude[0])
    gyro_s = math.inf if gyro is None else period_s(gyro.times)
    slow = gyro_s > LONGEST_GYRO_GAP_S
    if gyro is None or (slow and attitude_s <= gyro_s):
        cause = (
            "no log has a gyro"
            if gyro is None
            else f"the gyro in {gyro_log} is too slow, at {1 / gyro_s:.2g} Hz"
        )
        if attitude_s <= LONGEST_GYRO_GAP_S:
            _note("note: %s. Rates come from the attitude, at %.0f Hz", cause, 1 / attitude_s)
        else:
            _note(
                "note: %s, and the attitude is too slow, at %.2g Hz. Rates are left out",
                cause,
                1 / attitude_s,
            )
        times, turns = attitude
        steps = (turns[:-1].inv() * turns[1:]).as_rotvec() if len(times) > 1 else np.empty((0, 3))
        rates = steps / np.diff(times)[:, None]
        return Gyro(times, np.vstack([rates[:1], rates]) if len(rates) else np.zeros((1, 3)))
    if slow:
        _note("note: the gyro in %s is too slow, at %.2g Hz. Rates are left out", gyro_log, 1 / gyro_s)
    if gyro_s <= _TURN_S / 2 and _disagree(gyro, *attitude):
        raise InputError(
            f"{gyro_log}: the gyro does not turn as the attitude in {attitude_log} does. It "
            "should be in rad/s about forward, left and up, and the quaternion should turn body into world"
        )
    return gyro


def period_s(times: Array) -> float:
    """Measure the usual time between samples, which dropouts do not change. Infinite for one sample."""
    return float(np.median(np.diff(times))) if len(times) > 1 else math.inf


def _disagree(gyro: Gyro, times: Array, attitudes: Rotation) -> bool:
    """Whether most turns differ by half their size, as when the gyro has other axes or is in degrees."""
    inside = np.flatnonzero((times >= gyro.times[0]) & (times <= gyro.times[-1] - _TURN_S))
    starts = inside[:: len(inside) // _CHECKED_TURNS + 1]
    if len(starts) < _FEWEST_TURNS:
        return False
    ends = np.minimum(np.searchsorted(times, times[starts] + _TURN_S), len(times) - 1)
    logged = attitudes[starts].inv() * attitudes[ends]
    felt = Rotation.from_matrix(
        [integrate(gyro, *span) for span in zip(times[starts], times[ends], strict=True)]
    )
    sizes = np.maximum(logged.magnitude(), felt.magnitude())
    shares = (logged.inv() * felt).magnitude()[sizes > _SMALLEST_TURN] / sizes[sizes > _SMALLEST_TURN]
    return len(shares) >= _FEWEST_TURNS and bool(np.median(shares) > _WRONG_SHARE)
