"""The end of an observer's flight: when its battery calls it home, the way there, and where it lands."""

import math
from collections.abc import Callable

import numpy as np

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.pursuit.airspace import Airspace
from sttr_sitl.autonomy.pursuit.battery import CRITICAL_CHARGE, BatteryGauge
from sttr_sitl.autonomy.pursuit.mission import StateReason
from sttr_sitl.autonomy.pursuit.obstacles import Obstacle, way_to_land, way_to_open_ground
from sttr_sitl.autonomy.pursuit.own_state import OwnState
from sttr_sitl.autonomy.pursuit.route import Route, RoutePlanner
from sttr_sitl.core.stamped import Array

_CLEARING_S = 4.0
"""Without GPS it makes for open ground for this long. It is then at rest by the end of PX4's EKF2_NOAID_TOUT
of 5 s, after which nothing would brake it."""
_DEAD_RECKONING_S = 10.0
"""An autopilot that still takes setpoints after twice that time has another source for its position."""


class Homing:
    """Brings one observer home, and hands its landing to the autopilot at a clear spot.

    `target_height_m` gives the height, at a time, that the way home must clear.
    """

    def __init__(
        self,
        config: OnboardConfig,
        airspace: Airspace,
        routes: RoutePlanner,
        target_height_m: Callable[[float], float],
    ) -> None:
        self._safety = config.settings.safety
        self._airspace = airspace
        self._routes = routes
        self._target_height_m = target_height_m
        self._battery = BatteryGauge(config.settings.mission.battery_reserve)
        self._reported_home: Array | None = None
        """Its pad before any correction, or the ground under it if it was first heard of in the air."""
        self._route: Route | None = None
        """The route back to its pad, once it has begun."""
        self._moved_aside = False
        """Whether it has had to leave the spot at which it was ordered to land."""
        self._handed_over = False
        """Whether it has left the landing to the autopilot."""
        self._gps_lost_t = math.inf

    @property
    def is_battery_low(self) -> bool:
        """Whether the battery will only just get it home."""
        return self._battery.is_low

    def note_home(self, own: OwnState, pad: Array) -> None:
        """Note where its home is before it sets off: where it stands, or else the first `pad` (3,).

        It may be carried to its pad while it waits on the ground. One that a pilot has flown up stays there.
        """
        if self._reported_home is None or own.on_ground:
            self._reported_home = (own.odometry.position if own.on_ground else pad) - own.correction

    def home(self, own: OwnState) -> Array:
        """Return the pad (3,) that it flies home to, under the present correction."""
        assert self._reported_home is not None
        return self._reported_home + own.correction

    def watch_battery(self, t: float, own: OwnState) -> None:
        """Compare the charge that is left with what the way home would take."""

        def time_home_s() -> float:
            position = own.odometry.position
            return self._routes.time_to_land_at_home_s(position, self.home(own), self._target_height_m(t))

        if own.battery is not None and not own.on_ground:
            self._battery.update(t, own.battery, time_home_s)

    def velocity_home(self, t: float, own: OwnState) -> Array:
        """Return the velocity (3,) in m/s along the route home."""
        position = own.odometry.position
        pad = self.home(own)
        if self._route is None:
            self._route = self._routes.homeward(position, pad, self._target_height_m(t))
        return self._route.velocity(t, position, self._routes.above_pad(pad))

    def reason_to_land(self, own: OwnState) -> StateReason | None:
        """Return why it must land without an order, if it must."""
        if own.battery is not None and own.battery < CRITICAL_CHARGE:
            return StateReason.EMPTY_BATTERY
        if self._route is None or not self._route.is_over:
            return None
        return StateReason.WAY_HOME_BLOCKED if self._route.gave_up else StateReason.AT_PAD

    def velocity_without_gps(self, t: float, own: OwnState, obstacles: list[Obstacle]) -> Array | None:
        """Return the velocity (3,) in m/s that prepares for a blind landing, or None if there is no need.

        There is none while it has GPS, or if it knows of no volume that it could come down on.
        """
        self._gps_lost_t = min(self._gps_lost_t, t) if own.gps_lost else math.inf
        elapsed_s = t - self._gps_lost_t
        if not (0 <= elapsed_s < _DEAD_RECKONING_S and self._safety.keep_out) or own.on_ground:
            return None
        if elapsed_s >= _CLEARING_S:
            return np.zeros(3)
        return way_to_open_ground(
            own.odometry, self._safety.keep_out, obstacles, time_s=_CLEARING_S - elapsed_s
        )

    def velocity_to_land(self, own: OwnState, obstacles: list[Obstacle], *, elapsed_s: float) -> Array | None:
        """Return the velocity toward a clear landing spot, or None for good once the autopilot can land."""
        if self._handed_over or own.on_ground:  # A vehicle on the ground must not take off to move aside.
            return None
        wanted = way_to_land(
            own.odometry,
            obstacles,
            separation_m=self._safety.separation_m,
            elapsed_s=elapsed_s,
            fence=self._airspace.fence,
            fence_margin_m=self._airspace.fence_margin_m,
            has_moved_aside=self._moved_aside,
            volumes=self._safety.keep_out,
            volume_margin_m=self._airspace.volume_margin_m,
        )
        if wanted is None:
            self._handed_over = True
        elif wanted.any():
            self._moved_aside = True
        return wanted
