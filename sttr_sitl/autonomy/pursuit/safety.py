"""The filter between any controller and the autopilot."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sttr_sitl.autonomy.pursuit.obstacles import MARGIN_SIGMAS, Obstacle
from sttr_sitl.autonomy.pursuit.settings import SafetySettings
from sttr_sitl.autonomy.pursuit.velocity_qp import Envelope, HalfSpaces, nearest_velocity
from sttr_sitl.core.stamped import Array, Setpoint

_REACTION_S = 0.8
"""From a decision to the vehicle's full answer: 0.2 s of latency, and PX4's velocity loop at 1.8 /s."""
_BRAKING_SHARE = 0.5
"""The share of the acceleration limit that a stop counts on. The rest is for wind and the other's motion."""
_ESCAPE_PER_S = 1.5
"""Speed back per metre past a boundary. Faster than about 1 / reaction time, it would overshoot."""
_FENCE_MARGIN_M = 0.25
"""Takes up the overshoot of a stop from full speed."""
_KEEP_OUT_MARGIN_M = 1.0
"""Half an airframe, and how far a vehicle swings wide in a turn."""
_MAX_CLIMB_M_S = 3.0
"""PX4's MPC_Z_VEL_MAX_UP."""
_FEED_FORWARD_SMOOTHING_S = 0.25
"""Trades lag in the feed-forward against passing the estimate's noise on to the vehicle's tilt."""
_INWARD = np.vstack([np.eye(3), -np.eye(3)])


class SafetyFilter:
    """Turns a wanted velocity into the nearest one that keeps the limits of the `safety` section.

    Each boundary is a half-space n·v ≥ b, so the vehicle nears it only as fast as it can stop. Where limits
    conflict, separation gives way first and then the fence with the keep-out volumes. Speed and
    acceleration never do.
    """

    def __init__(self, settings: SafetySettings, position_sigma_m: float = 0.0) -> None:
        """`position_sigma_m` is the error of its own position, which widens the keep-out volumes."""
        self._keep_out_m = _KEEP_OUT_MARGIN_M + MARGIN_SIGMAS * position_sigma_m
        self.gave_way: tuple[str, ...] = ()
        """Which of `fence` and `separation` the last setpoint could not keep."""
        self._settings = settings
        self._t: float | None = None
        self._velocity, self._acceleration = np.zeros(3), np.zeros(3)

    def apply(
        self,
        t: float,
        position: Array,
        wanted: Array,
        yaw: float,
        obstacles: Iterable[Obstacle],
        ground_m: float = 0.0,
    ) -> Setpoint:
        """The setpoint at time `t`. `ground_m` is the height that the floor counts from."""
        settings = self._settings
        wanted = np.asarray(wanted, float) if np.isfinite(wanted).all() else np.zeros(3)
        for volume in settings.keep_out:
            wanted = volume.steer_round(position, wanted, self._keep_out_m)
        dt = min(t - self._t, settings.watchdog_s) if self._t is not None else 0.0
        if self._t is not None and t - self._t > settings.watchdog_s:
            self._velocity = np.zeros(3)  # the watchdog has stopped the vehicle meanwhile
        envelope = Envelope(
            self._velocity, settings.max_acceleration_m_s2 * dt, settings.max_speed_m_s, _MAX_CLIMB_M_S
        )
        limits = self.limits(position, obstacles, ground_m)
        # Heading for a velocity that is itself safe brakes sooner than sliding along the limits would.
        unhurried = replace(envelope, max_change=2 * settings.max_speed_m_s)
        goal, _ = nearest_velocity(unhurried.shorten(wanted), unhurried, limits)
        velocity, self.gave_way = nearest_velocity(goal, envelope, limits)
        if dt > 0:
            share = -math.expm1(-dt / _FEED_FORWARD_SMOOTHING_S)
            self._acceleration += ((velocity - self._velocity) / dt - self._acceleration) * share
        self._t, self._velocity = t, velocity
        return Setpoint(velocity, yaw, self._acceleration * (1, 1, 0))

    def limits(
        self, position: Array, obstacles: Iterable[Obstacle], ground_m: float = 0.0
    ) -> tuple[HalfSpaces, HalfSpaces]:
        """The limits on the velocity at this position, the one that gives way first last."""
        return self._fence(position, ground_m), self._separation(position, obstacles)

    def _approach_speed(self, room_m: float) -> float:
        """The speed v with v·reaction + v²/2a = room. Negative past the boundary, which drives it back."""
        if room_m < 0:
            return room_m * _ESCAPE_PER_S
        braking = _BRAKING_SHARE * self._settings.max_acceleration_m_s2
        return math.sqrt((braking * _REACTION_S) ** 2 + 2 * braking * room_m) - braking * _REACTION_S

    def _separation(self, position: Array, obstacles: Iterable[Obstacle]) -> HalfSpaces:
        normals, bounds = [], []
        for obstacle in obstacles:
            normal, distance = obstacle.clearance(position)
            normals.append(normal)
            bounds.append(
                normal @ obstacle.velocity - self._approach_speed(distance - self._settings.separation_m)
            )
        return HalfSpaces("separation", np.array(normals).reshape(-1, 3), np.array(bounds))

    def _fence(self, position: Array, ground_m: float) -> HalfSpaces:
        settings, (east, north, up) = self._settings, position.tolist()
        fence = settings.fence_m
        rooms = (
            *(fence + east, fence + north, up - ground_m - settings.floor_m),
            *(fence - east, fence - north, settings.ceiling_m - up),
        )
        bounds = [-self._approach_speed(room - _FENCE_MARGIN_M) for room in rooms]
        volumes = [volume.clearance(position) for volume in settings.keep_out]
        bounds += [-self._approach_speed(distance - self._keep_out_m) for _, distance in volumes]
        return HalfSpaces("fence", np.vstack([_INWARD, *(normal for normal, _ in volumes)]), np.array(bounds))
