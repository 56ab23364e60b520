"""Where an observer points its camera."""

import math
from collections.abc import Iterable

from sttr_sitl.autonomy.pursuit.supervisor import State
from sttr_sitl.core.geometry.frames import azimuth
from sttr_sitl.core.stamped import Array, Estimate, Measurement, Odometry

YAW_LAG_S = 0.25
"""The camera is aimed ahead by this and the latency: most of the 0.36 s by which PX4's yaw lags."""
_DWELL_S = 3.0
"""How long it looks where the target should be, before it sweeps. That is about ten searches."""
_SWEEP_RAD_S = 0.7
"""A full turn in 9 s, with each direction in five searches."""
_SIGHT_MEMORY_S = 1.0
"""How long a bearing is worth aiming by. At 6 m/s and 10 m, the target has then crossed half the picture."""
_TEAMMATE_FIX_S = 8.0
"""How long after losing the estimate it takes a teammate's word. That one may be watching something else."""
_LEAST_DIP = math.sin(math.radians(6))
"""A flatter bearing does not say where it comes down to the target's height."""


class YawPlanner:
    """Chooses the heading, since the camera turns with the airframe."""

    def __init__(self, cue: Array, latency_s: float = 0.0) -> None:
        self._cue, self._lead_s = cue, YAW_LAG_S + latency_s
        self._last: Estimate | None = None
        self._seen: Measurement | None = None
        self._aim, self._aimed_t = 0.0, 0.0

    def yaw(
        self,
        t: float,
        state: State,
        odometry: Odometry,
        estimate: Estimate | None,
        measurement: Measurement | None,
        heard: Iterable[Measurement],
    ) -> float:
        """Toward the estimate, its last sighting or a teammate's. With none it dwells, then sweeps."""
        self._seen = seen = measurement or self._seen
        offset, last = None, self._last
        if state != "takeoff" and estimate is not None and estimate.trusted:
            self._last = estimate
            offset = line_of_sight(estimate, odometry.position, odometry.velocity, self._lead_s)
        elif seen is not None and t - seen.t < _SIGHT_MEMORY_S:
            offset = seen.bearing + (0.0 if seen.rate is None else seen.rate * (t - seen.t + self._lead_s))
        elif state == "takeoff":
            offset = self._cue - odometry.position
        elif last is not None and (tip := _teammate_fix(t, last, heard)) is not None:
            offset = tip - odometry.position
        elif last is not None and t - last.t < _DWELL_S:
            self._aim = azimuth(last.position + last.velocity * (t - last.t) - odometry.position)
        if offset is not None and offset[:2].any():
            self._aim, self._aimed_t = azimuth(offset), t
        return self._aim + _SWEEP_RAD_S * max(0.0, t - self._aimed_t - _DWELL_S)


def line_of_sight(target: Estimate, position: Array, velocity: Array, lead_s: float) -> Array:
    """From an observer to the target, `lead_s` from now."""
    return target.position - position + lead_s * (target.velocity - velocity)


def _teammate_fix(t: float, last: Estimate, heard: Iterable[Measurement]) -> Array | None:
    """Where a teammate's fresh bearing comes down to the height at which the target was lost."""
    for view in heard if t - last.t < _TEAMMATE_FIX_S else ():
        drop_m = view.position[2] - last.position[2]
        if t - view.t < _SIGHT_MEMORY_S and drop_m > 0 and -view.bearing[2] > _LEAST_DIP:
            return view.position + view.bearing * (drop_m / -view.bearing[2])
    return None
