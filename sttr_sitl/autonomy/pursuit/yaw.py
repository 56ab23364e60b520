"""Where an observer points its camera, which turns with the airframe.

`YawPlanner` aims at the target or searches for it. `TeammateAim` adds a small turn toward the teammates.
"""

import math
from collections.abc import Collection, Iterable, Mapping

from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.core.geometry.frames import azimuth, wrap
from sttr_sitl.core.stamped import Array, Estimate, Measurement, Odometry

YAW_LAG_S = 0.25
"""The camera is aimed ahead by this and the latency: most of the 0.36 s by which PX4's yaw lags."""
_DWELL_S = 3.0
"""How long it looks where the target should be, before it sweeps. That is about ten searches."""
_SWEEP_RAD_S = 0.7
"""How fast it sweeps: a full turn in 9 s, with each direction in five searches."""
_BEARING_LIFETIME_S = 1.0
"""How long a bearing is worth aiming by. At 6 m/s and 10 m, the target has then crossed half the picture."""
_TEAMMATE_FIX_S = 8.0
"""How long after losing the estimate it aims by a teammate's bearing, which may be on something else."""
_LEAST_DIP_SINE = math.sin(math.radians(6))
"""A bearing that dips by less than 6° does not say where it comes down to the target's height."""

_TEAMMATE_EDGE_MARGIN_RAD = math.radians(7)
"""How far inside the picture's edge a teammate is brought: over two σ of an ordinary compass."""
_TARGET_EDGE_MARGIN_RAD = math.radians(18)
"""How far inside the picture's edge the target is kept: the lag of the yaw in a hard turn."""
_TEAMMATE_OVERDUE_S = 1.0
"""The camera turns to a teammate that has gone unseen for this long."""
_TEAMMATE_GIVE_UP_S = 3.0
"""It gives up on one that has gone unseen for this long, so that the others get their turn."""
_TEAMMATE_TURN_RAD_S = math.radians(25)
"""How fast it turns to a teammate. That blurs the picture by under a pixel at an exposure of 5 ms."""


class YawPlanner:
    """Chooses the heading that keeps the target in view, or that finds it again."""

    def __init__(self, cue: Array, latency_s: float = 0.0) -> None:
        self._cue = cue
        self._lead_s = YAW_LAG_S + latency_s
        self._last_trusted: Estimate | None = None
        self._last_bearing: Measurement | None = None
        self._aim = 0.0
        """The azimuth in which it last took the target to be, in rad."""
        self._aimed_t = 0.0
        """When it last had something fresh to aim by."""

    def yaw(
        self,
        t: float,
        state: MissionState,
        odometry: Odometry,
        estimate: Estimate | None,
        measurement: Measurement | None,
        teammate_bearings: Iterable[Measurement],
    ) -> float:
        """Return the heading in rad, anticlockwise from east.

        It aims by the first that it has of a trusted estimate, a recent bearing of its own, the cue during
        take-off, and a teammate's bearing. With none, it dwells where the target should be, and then sweeps.
        """
        if measurement is not None:
            self._last_bearing = measurement
        seen = self._last_bearing
        last = self._last_trusted
        toward_target = None
        if state != MissionState.TAKEOFF and estimate is not None and estimate.trusted:
            self._last_trusted = estimate
            toward_target = line_of_sight(estimate, odometry.position, odometry.velocity, self._lead_s)
        elif seen is not None and t - seen.t < _BEARING_LIFETIME_S:
            turned = 0.0 if seen.rate is None else seen.rate * (t - seen.t + self._lead_s)
            toward_target = seen.bearing + turned
        elif state == MissionState.TAKEOFF:
            toward_target = self._cue - odometry.position
        elif last is not None and (fix := _teammate_fix(t, last, teammate_bearings)) is not None:
            toward_target = fix - odometry.position
        elif last is not None and t - last.t < _DWELL_S:
            # This is only a guess, so it does not put the sweep off.
            self._aim = azimuth(last.position + last.velocity * (t - last.t) - odometry.position)
        if toward_target is not None and toward_target[:2].any():
            self._aim = azimuth(toward_target)
            self._aimed_t = t
        swept_s = max(0.0, t - self._aimed_t - _DWELL_S)
        return self._aim + _SWEEP_RAD_S * swept_s


def line_of_sight(target: Estimate, position: Array, velocity: Array, lead_s: float) -> Array:
    """Return the vector (3,) in m from an observer to the target, as it will be `lead_s` from now."""
    return target.position - position + lead_s * (target.velocity - velocity)


def _teammate_fix(t: float, last: Estimate, bearings: Iterable[Measurement]) -> Array | None:
    """Return where a teammate's fresh bearing comes down to the height at which the target was lost."""
    if t - last.t >= _TEAMMATE_FIX_S:
        return None
    for view in bearings:
        drop_m = view.position[2] - last.position[2]
        dip_sine = -view.bearing[2]
        if t - view.t < _BEARING_LIFETIME_S and drop_m > 0 and dip_sine > _LEAST_DIP_SINE:
            return view.position + view.bearing * (drop_m / dip_sine)
    return None


class TeammateAim:
    """Turns the camera a little off the target, so that it sees each teammate often enough to calibrate by.

    In the usual formation of three, both teammates are in view, and the offset is 0. `horizontal_fov` is the
    camera's field of view in rad.
    """

    def __init__(self, horizontal_fov: float) -> None:
        self._in_view_rad = horizontal_fov / 2 - _TEAMMATE_EDGE_MARGIN_RAD
        self._max_offset_rad = max(horizontal_fov / 2 - _TARGET_EDGE_MARGIN_RAD, 0.0)
        self._waiting_since: dict[int, float] = {}
        """When each teammate was last seen, out of reach or given up on."""
        self._chosen: int | None = None
        self._offset = 0.0
        self._last_t: float | None = None

    def offset(self, t: float, yaw: float, azimuths: Mapping[int, float], seen: Collection[int]) -> float:
        """Return what to add to `yaw`, in rad.

        `azimuths` are those of the teammates that are near enough to be detected, and `seen` are the ones
        found in this frame. Both go by the teammates' places in the team.
        """
        turns = self._turns_to_see(yaw, azimuths)
        for member in azimuths:
            unseen_s = t - self._waiting_since.setdefault(member, t)
            if member in seen or member not in turns or unseen_s > _TEAMMATE_GIVE_UP_S:
                self._waiting_since[member] = t
        longest_unseen = min(turns, key=lambda member: self._waiting_since[member], default=None)
        if longest_unseen is None or t - self._waiting_since[longest_unseen] > _TEAMMATE_OVERDUE_S:
            self._chosen = longest_unseen
        wanted = 0.0 if self._chosen is None else turns.get(self._chosen, 0.0)
        dt = 0.0 if self._last_t is None else max(t - self._last_t, 0.0)
        self._last_t = t
        max_step = _TEAMMATE_TURN_RAD_S * dt
        self._offset += min(max(wanted - self._offset, -max_step), max_step)
        return self._offset

    def _turns_to_see(self, yaw: float, azimuths: Mapping[int, float]) -> dict[int, float]:
        """Return the turn in rad that brings each teammate into view, where the target then stays in view."""
        turns = {}
        for member, direction in azimuths.items():
            off_axis = wrap(direction - yaw)
            turn = max(abs(off_axis) - self._in_view_rad, 0.0)
            if turn <= self._max_offset_rad:
                turns[member] = math.copysign(turn, off_axis)
        return turns
