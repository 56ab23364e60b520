"""The `world` section of a scenario."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from sttr_sitl.config.section import Name, Section
from sttr_sitl.drivers.vehicle.link import checked_origin
from sttr_sitl.scenario.sdf_source import SdfSource

_Latitude = Annotated[float, Field(ge=-85, le=85)]
"""In degrees. Nearer the poles, east turns too fast for a flat frame."""
_Longitude = Annotated[float, Field(ge=-180, le=180)]
_Altitude = Annotated[float, Field(ge=-500, le=9000)]
"""In m, from the lowest shore to the highest summit."""


def _on_earth(value: object) -> object:
    """Refuse a place that is out of range with all three ranges, since the order is the usual mistake."""
    match value:
        case [int() | float() as latitude, int() | float() as longitude, int() | float() as altitude]:
            checked_origin((latitude, longitude, altitude))
    return value


class WorldSettings(Section):
    """The surroundings."""

    scenery: Name = "park"
    """One of the shipped sceneries."""
    scenery_seed: int = Field(default=0, ge=0, lt=2**128)
    """Picks the layout, textures and light. The run's seed does not change them."""
    file: SdfSource | None = None
    """With `--sim gazebo`: an SDF world in place of the scenery, as a file or as `world://NAME`."""
    origin: Annotated[tuple[_Latitude, _Longitude, _Altitude], BeforeValidator(_on_earth)] | None = None
    """Latitude and longitude in degrees, and altitude in m, of (0, 0, 0). Default: the file's, if any."""
    birds: int = Field(default=0, ge=0, le=50)
    """How many birds circle through the cameras' views, on paths from the run's seed."""
    strangers: int = Field(default=0, ge=0, le=20)
    """How many unrelated drones do so. Like the birds, they are only seen, and collide with nothing."""
