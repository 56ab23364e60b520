"""The `world` section of a scenario."""

from typing import Annotated

from pydantic import AfterValidator, Field

from sttr_sitl.config.section import Section
from sttr_sitl.drivers.vehicle.link import Origin, checked_origin
from sttr_sitl.scenario.sdf_source import SdfSource


class WorldSettings(Section):
    """The surroundings."""

    scenery: str = "park"
    """One of the shipped sceneries."""
    scenery_seed: int = Field(default=0, ge=0)
    """Picks the layout, textures and light. The run's seed does not change them."""
    file: SdfSource | None = None
    """With `--sim gazebo`: an SDF world in place of the scenery, as a file or as `world://NAME`."""
    origin: Annotated[Origin, AfterValidator(checked_origin)] | None = None
    """Latitude and longitude in degrees, and altitude in m, of (0, 0, 0). Default: the file's, if any."""
    birds: int = Field(default=0, ge=0, le=50)
    """How many birds circle through the cameras' views, on paths from the run's seed."""
    strangers: int = Field(default=0, ge=0, le=20)
    """How many unrelated drones do so. Like the birds, they are only seen, and collide with nothing."""
