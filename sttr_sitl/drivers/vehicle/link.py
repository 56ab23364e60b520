"""What both ends of a link to an autopilot agree on: its address, the origin and PX4's mode numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated

from pydantic import BeforeValidator, Field

Origin = tuple[float, float, float]
"""Latitude and longitude in degrees, and altitude in m, of the world frame's origin."""

HOME: Origin = (47.4, -1.6, 0.0)
"""The origin unless one is given: a field in western France, where the compass points nearly north."""
ORIGIN_RANGE = "a latitude within ±85°, a longitude within ±180° and an altitude of -500 to 9000 m"
_Latitude = Annotated[float, Field(ge=-85, le=85)]
"""In degrees. Nearer the poles, east turns too fast for a flat frame."""
_Longitude = Annotated[float, Field(ge=-180, le=180)]
_Altitude = Annotated[float, Field(ge=-500, le=9000)]
"""In m, from the lowest shore to the highest summit."""


def on_earth(latitude_deg: float, longitude_deg: float, altitude_m: float) -> bool:
    """Return whether that is on land or sea. Nearer the poles, east turns too fast for a flat frame."""
    return abs(latitude_deg) <= 85 and abs(longitude_deg) <= 180 and -500 <= altitude_m <= 9000


def checked_origin(origin: Origin) -> Origin:
    if not on_earth(*origin):
        raise ValueError(f"should be {ORIGIN_RANGE}")
    return origin


def _on_earth(value: object) -> object:
    """Refuse a place that is out of range with all three ranges, since the order is the usual mistake."""
    match value:
        case [int() | float() as latitude, int() | float() as longitude, int() | float() as altitude]:
            checked_origin((latitude, longitude, altitude))
    return value


OriginSetting = Annotated[tuple[_Latitude, _Longitude, _Altitude], BeforeValidator(_on_earth)]
"""An origin as a key of a scenario or a config, with its ranges in the schema."""


def custom_mode(main: int, sub: int) -> int:
    """Return the `custom_mode` by which PX4's heartbeat states a main mode and a sub-mode."""
    return main << 16 | sub << 24


class Px4Mode(IntEnum):
    """The flight modes that are asked for here, by their `custom_mode`."""

    HOLD = custom_mode(4, 3)
    LAND = custom_mode(4, 6)
    OFFBOARD = custom_mode(6, 0)

    @property
    def main(self) -> int:
        return (self >> 16) & 0xFF

    @property
    def sub(self) -> int:
        return self >> 24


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
    system_id: int | None = None
    """The autopilot's MAVLink system id, where that is known."""
