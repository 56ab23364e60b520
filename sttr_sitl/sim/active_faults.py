"""Sets off a scenario's faults at their times, and combines those that act on each observer."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.faults import (
    FaultKind,
    GpsJump,
    GyroBias,
    Misalignment,
    OnObservers,
    SlowComputer,
    Wind,
)
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.gauss_markov import GaussMarkov
from sttr_sitl.sim.seeds import Stream, generator
from sttr_sitl.sim.world import World

_GUST_MEMORY_S = 2.0
"""The gusts' correlation time: eddies of about 10 m, carried past by a wind of 5 m/s."""


@dataclass
class ActiveFaults:
    """The combined effect of all the faults that act on one observer at one time."""

    kinds: set[str] = field(default_factory=set)
    heading_bias: float = 0.0
    """The error of the autopilot's heading, in rad."""
    mount_bias: float = 0.0
    """How far the camera is turned from its stated mount, in rad."""
    gyro_bias: Array = field(default_factory=lambda: np.zeros(3))
    """Added to the gyro's rates: (3,), in rad/s."""
    gps_jump: Array = field(default_factory=lambda: np.zeros(3))
    """Added to the GPS position: (3,), in m."""
    frames_per_result: int = 1
    """The computer handles one frame in this many."""


def combine(faults: Iterable[OnObservers]) -> ActiveFaults:
    """Combine faults on one observer. Biases and jumps add, and of two slow computers the slower counts."""
    active = ActiveFaults()
    for fault in faults:
        active.kinds.add(fault.kind)
        match fault:
            case Misalignment(kind=FaultKind.HEADING_BIAS):
                active.heading_bias += math.radians(fault.angle_deg)
            case Misalignment():
                active.mount_bias += math.radians(fault.angle_deg)
            case GyroBias():
                active.gyro_bias += np.radians(fault.bias_deg_s)
            case GpsJump():
                active.gps_jump += fault.offset_m
            case SlowComputer():
                active.frames_per_result = max(active.frames_per_result, fault.every)
    return active


class FaultSchedule:
    """Applies a scenario's faults to a world as time passes. Call `apply` once for each camera period."""

    def __init__(self, scenario: Scenario, world: World) -> None:
        self._faults = scenario.faults
        self._world = world
        self._has_gps = dict.fromkeys(scenario.observers.names, True)
        self._has_wind = any(isinstance(fault, Wind) for fault in self._faults)
        period_s = 1 / scenario.camera.rate_hz
        self._gusts = GaussMarkov([1, 1, 0], _GUST_MEMORY_S, period_s, generator(scenario.seed, Stream.WIND))
        """A horizontal gust with a standard deviation of 1 on each axis, which each wind scales."""

    def apply(self, pursuit_t: float | None) -> dict[str, ActiveFaults]:
        """Change the world's wind and GPS, and return the faults that now act on each observer."""
        active = [fault for fault in self._faults if fault.active(pursuit_t)]
        if self._has_wind:
            self._world.set_wind(self._air_velocity(fault for fault in active if isinstance(fault, Wind)))
        on_observers = [fault for fault in active if not isinstance(fault, Wind)]
        by_observer = {}
        for name, had_gps in self._has_gps.items():
            by_observer[name] = combine(fault for fault in on_observers if fault.strikes(name))
            has_gps = FaultKind.GPS_LOSS not in by_observer[name].kinds
            if has_gps != had_gps:
                self._has_gps[name] = has_gps
                self._world.set_gps(name, has_gps)
        return by_observer

    def _air_velocity(self, winds: Iterable[Wind]) -> Array:
        """Advance the gusts by one period, and return the sum (3,) of these winds, in m/s."""
        gust = self._gusts.step()
        velocity = np.zeros(3)
        for wind in winds:
            from_rad = math.radians(wind.from_deg)
            upwind = np.array([math.sin(from_rad), math.cos(from_rad), 0])
            velocity += wind.gust_m_s * gust - wind.speed_m_s * upwind
        return velocity
