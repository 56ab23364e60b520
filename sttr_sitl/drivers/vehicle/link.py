"""How to reach an autopilot."""

from collections.abc import Callable
from dataclasses import dataclass

Origin = tuple[float, float, float]
"""Latitude and longitude in degrees, and altitude in m, of the world frame's origin."""

HOME: Origin = (47.4, -1.6, 0.0)
"""The origin unless one is given: a field in western France, where the compass points nearly north."""
ORIGIN_RANGE = "a latitude within ±85°, a longitude within ±180° and an altitude of -500 to 9000 m"


def on_earth(latitude_deg: float, longitude_deg: float, altitude_m: float) -> bool:
    """Whether that is a place on land or sea. Nearer the poles, east turns too fast for a flat frame."""
    return abs(latitude_deg) <= 85 and abs(longitude_deg) <= 180 and -500 <= altitude_m <= 9000


def checked_origin(origin: Origin) -> Origin:
    if not on_earth(*origin):
        raise ValueError(f"should be {ORIGIN_RANGE}")
    return origin


@dataclass(frozen=True)
class AutopilotLink:
    """A MAVLink connection, and what its client must know about the other end."""

    url: str
    """A MAVSDK connection, such as `udpin://127.0.0.1:14540`."""
    plug_in: Callable[[Callable[[bytes], None]], Callable[[bytes], None]] | None = None
    """For `raw://`. Takes the function that delivers bytes to MAVSDK, and returns the autopilot's."""
    lockstep: bool = False
    """The autopilot reports at the end of every step, and answers commands while time stands still."""
    origin: Origin = HOME
    """Where on Earth the world frame is, in which the client reports positions."""
