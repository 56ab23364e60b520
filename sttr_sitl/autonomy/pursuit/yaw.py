"""Where an observer points its camera, which turns with the airframe.

`YawPlanner` aims at the target or searches for it. `TeammateAim` adds a small turn toward the teammates.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.perception.teammates import SMALLEST_PX
from sttr_sitl.autonomy.pursuit.search import Focus
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import angle_between, azimuth, length, wrap
from sttr_sitl.core.stamped import Array, Estimate, Measurement, Odometry, Teammate

YAW_LAG_S = 0.25
"""The camera is aimed ahead by this and the latency: most of the 0.36 s by which PX4's yaw lags."""
_DWELL_S = 3.0
"""How long it looks where the target should be, before it sweeps. That is about ten searches."""
_SWEEP_RAD_S = 0.7
"""How fast it sweeps: a full turn in 9 s, with each direction in five searches."""
_BEARING_LIFETIME_S = 1.0
"""How long a bearing is worth aiming by. At 6 m/s and 10 m, the target has then crossed half the picture."""
_SECTOR_OVERLAP_RAD = math.radians(20)
"""A camera sweeps this far into its neighbours' shares of the sky, as they seldom stand just in place."""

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
    """Chooses the heading that keeps the target in view, or that finds it again.

    Headings are in rad, anticlockwise from east. `horizontal_fov` is the camera's field of view in rad.
    """

    def __init__(self, horizontal_fov: float, latency_s: float = 0.0) -> None:
        self._fov = horizontal_fov
        self._lead_s = YAW_LAG_S + latency_s
        self._last_bearing: Measurement | None = None
        self._aim = 0.0
        """The azimuth in which it last took the target to be."""
        self._aimed_t = 0.0
        """When it last had something fresh to aim by."""

    def aim_at(self, t: float, odometry: Odometry, target: Estimate) -> float:
        """Return the heading toward something that it is sure of."""
        self._aimed_t = t
        return self._turn_to(line_of_sight(target, odometry.position, odometry.velocity, self._lead_s))

    def search(self, t: float, odometry: Odometry, focus: Focus, searchers: int) -> float:
        """Return the heading in a search with a team of so many, itself included.

        It looks at a lead. With none, it dwells on the focus, and then sweeps to and fro across it. Since the
        team stands round the focus, each camera need only sweep its own share of the sky.
        """
        target = Estimate(t, focus.aim, focus.velocity)
        if focus.lead is not None:
            return self.aim_at(t, odometry, target)
        self._turn_to(line_of_sight(target, odometry.position, odometry.velocity, self._lead_s))
        reach = max(math.pi / searchers - self._fov / 2, 0.0) + _SECTOR_OVERLAP_RAD
        to_and_fro = abs((self._swept_rad(t) - reach) % (4 * reach) - 2 * reach) - reach
        return self._aim + to_and_fro

    def look_alone(
        self, t: float, odometry: Odometry, focus: Focus, measurement: Measurement | None
    ) -> float:
        """Return the heading of an observer that stays where it is, and cannot count on its team.

        It aims by a recent bearing of its own, or else by a lead. With neither, it dwells on the focus, and
        then turns right round.
        """
        seen = self._last_bearing = measurement or self._last_bearing
        if seen is not None and t - seen.t < _BEARING_LIFETIME_S:
            self._aimed_t = t
            turned = 0.0 if seen.rate is None else seen.rate * (t - seen.t + self._lead_s)
            return self._turn_to(seen.bearing + turned)
        if focus.lead is not None:
            return self.aim_at(t, odometry, Estimate(t, focus.aim, focus.velocity))
        if not self._swept_rad(t):
            self._turn_to(focus.aim - odometry.position)
        return self._aim + self._swept_rad(t)

    def _turn_to(self, direction: Array) -> float:
        if direction[0] or direction[1]:
            self._aim = azimuth(direction)
        return self._aim

    def _swept_rad(self, t: float) -> float:
        return _SWEEP_RAD_S * max(0.0, t - self._aimed_t - _DWELL_S)


def line_of_sight(target: Estimate, position: Array, velocity: Array, lead_s: float) -> Array:
    """Return the vector (3,) in m from an observer to the target, as it will be `lead_s` from now."""
    return target.position - position + lead_s * (target.velocity - velocity)


def horizontal_fov(camera: Camera) -> float:
    """Return the angle in rad between the left and right edges of the picture, through any distortion."""
    left, right = camera.rays(np.array([[0.0, camera.cy], [camera.width - 1.0, camera.cy]]))
    return angle_between(left, right)


def teammate_azimuths(
    config: OnboardConfig, position: Array, teammates: Mapping[str, Teammate]
) -> dict[int, float]:
    """Return the azimuth in rad of each flying teammate that is near enough to be detected."""
    detection_range_m = config.camera.fx * config.teammate_width_m / SMALLEST_PX
    azimuths = {}
    for name, mate in teammates.items():
        offset = mate.position - position
        if not mate.landed and length(offset) < detection_range_m:
            azimuths[config.team.index(name)] = azimuth(offset)
    return azimuths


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
