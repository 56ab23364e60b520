"""An autopilot's own north-east-down frame, and its place in the world frame."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pymap3d
import pymap3d.rcurve

from sttr_sitl.core.geometry.frames import FRD_FROM_BODY, NED_FROM_WORLD, from_quaternion
from sttr_sitl.core.stamped import Array, Odometry
from sttr_sitl.drivers.vehicle.link import HOME, Origin

_SPHERE_RADIUS_M = 6_371_000.0
"""PX4's CONSTANTS_RADIUS_OF_EARTH."""


@cache
def _stretch(home: Origin) -> Array:
    """Return the true metres in one of PX4's, east, north and up. PX4's Earth is a sphere, 0.3% off."""
    latitude, _, altitude = home
    radii = np.array([pymap3d.rcurve.transverse(latitude), pymap3d.rcurve.meridian(latitude)]) + altitude
    return np.append(radii / _SPHERE_RADIUS_M, 1.0)


@dataclass(frozen=True)
class LocalFrame:
    """Converts positions in m between an autopilot's NED frame and the ENU world frame."""

    origin: Array
    """The autopilot's origin, in the world frame."""
    home: Origin = HOME
    """The world frame's origin, on Earth."""

    @classmethod
    def at(
        cls, latitude_deg: float, longitude_deg: float, altitude_m: float, home: Origin = HOME
    ) -> "LocalFrame":
        """Return the frame of an autopilot that reports this place as its origin."""
        return cls(np.array(pymap3d.geodetic2enu(latitude_deg, longitude_deg, altitude_m, *home)), home)

    def geodetic(self) -> tuple[float, float, float]:
        """Return the autopilot's origin: latitude and longitude in degrees, and altitude in m."""
        latitude, longitude, altitude = pymap3d.enu2geodetic(*self.origin, *self.home)
        return float(latitude), float(longitude), float(altitude)

    def to_world(self, ned: Array) -> Array:
        return self.origin + _stretch(self.home) * (NED_FROM_WORLD @ ned)

    def odometry(self, t: float, position: Array, velocity: Array, attitude: Array) -> Odometry:
        """Return a report in the world frame. The vectors are NED, and `attitude` is PX4's quaternion."""
        world_from_body = NED_FROM_WORLD @ from_quaternion(attitude) @ FRD_FROM_BODY
        return Odometry(t, self.to_world(position), NED_FROM_WORLD @ velocity, world_from_body)

    def to_local(self, position: Array) -> Array:
        return NED_FROM_WORLD @ ((position - self.origin) / _stretch(self.home))


def geodetic_offset(offset: Array, home: Origin) -> tuple[float, float, float]:
    """Convert a small ENU offset in m near `home` to degrees of latitude and longitude, and m up."""
    east, north, up = (offset / _stretch(home)).tolist()
    parallel_m = _SPHERE_RADIUS_M * math.cos(math.radians(home[0]))
    return math.degrees(north / _SPHERE_RADIUS_M), math.degrees(east / parallel_m), up


def swap_yaw(yaw: float) -> float:
    """Turn a heading from east, anticlockwise, into one from north, clockwise, or back again."""
    return math.remainder(math.pi / 2 - yaw, math.tau)
