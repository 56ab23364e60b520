"""The `world` and `sensors` sections of a scenario: the surroundings, and the errors that they give."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from sttr_sitl.autonomy.pursuit.settings import MOST_KEEP_OUT, SafetySettings
from sttr_sitl.autonomy.self_calibration.settings import DataSheetSettings
from sttr_sitl.config.section import MAX_PATH_LENGTH, Section, UserFile
from sttr_sitl.drivers.vehicle.link import OriginSetting
from sttr_sitl.scenario.scenery import ScenerySource
from sttr_sitl.scenario.site import MOST_OBSTACLES, SiteObstacle

_NAME = re.compile(r"(?:^|/)(model|world):/+([^\0]{1,300})$")
"""A scenario's reader takes every value of such a key for a path, and puts the scenario's folder in front."""


def _name_or_path(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    if not isinstance(value, str | Path):
        raise ValueError("should be a file, or a name such as model://x500")
    found = _NAME.search(str(value))
    return f"{found[1]}://{found[2]}" if found else handler(Path(value))


SdfSource = Annotated[
    UserFile | Annotated[str, Field(max_length=MAX_PATH_LENGTH)], WrapValidator(_name_or_path)
]
"""A path, or a `model://` or `world://` name, which stays a string until Gazebo's folders are searched."""


def room_on_map(safety: SafetySettings) -> int:
    """Return how many obstacles an observer can be told of, besides the keep-out volumes."""
    return MOST_KEEP_OUT - len(safety.keep_out)


class WorldSettings(Section):
    """The surroundings."""

    scenery: ScenerySource = "park"
    """A shipped scenery, such as the empty field `open`, a YAML file in that form, or that file's keys."""
    scenery_seed: int = Field(default=0, ge=0, lt=2**128)
    """Picks the layout, textures and light. The run's seed does not change them."""
    panorama: UserFile | None = None
    """A 360° photograph (JPEG, PNG or HDR) for the ground and the sky. `scenery` then defaults to `open`."""
    panorama_height_m: float | None = Field(default=None, ge=0.1, le=2000)
    """The height above the origin that it was taken from. With `null`, its ground has no parallax."""
    panorama_heading_deg: float | None = Field(default=None, ge=-360, le=360)
    """The compass heading of its middle column: 90 is east. Default: the file's own, or else north."""
    file: SdfSource | None = None
    """With `--sim gazebo`: an SDF world in place of the scenery, as a file or as `world://NAME`."""
    shadows: bool | None = None
    """Whether Gazebo draws shadows, which are slow. With `null`, only a `file` that asks for them has any."""
    keep_unread_sensors: bool = False
    """With `--sim gazebo`: keeps the cameras in your SDF files that nothing in the flight reads."""
    origin: OriginSetting | None = None
    """Latitude and longitude in degrees, and altitude in m, of (0, 0, 0). Default: the file's, if any."""
    birds: int = Field(default=0, ge=0, le=50)
    """How many birds circle through the cameras' views, on paths from the run's seed."""
    strangers: int = Field(default=0, ge=0, le=20)
    """How many unrelated drones do so. Like the birds, they are only seen, and collide with nothing."""
    obstacles: tuple[SiteObstacle, ...] = Field(default=(), max_length=MOST_OBSTACLES)
    """Buildings, trees and masts that hide the target and can be hit. They add to the scenery's own."""
    obstacles_from_file: bool = False
    """Set in a run's stored scenario, whose `obstacles` were measured from the collision shapes of `file`."""
    survey_sigma_m: float = Field(default=0.5, ge=0, le=50)
    """With `safety.map: surveyed`: the σ of each obstacle's stated east, north and top."""

    @model_validator(mode="before")
    @classmethod
    def _photograph_stands_alone(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("panorama") is not None:
            return {"scenery": "open"} | given
        return given

    @model_validator(mode="after")
    def _file_replaces_scenery(self) -> Self:
        if self.panorama is not None and self.file is not None:
            raise ValueError(
                "panorama: world.file has a ground and a sky of its own. Leave out one of the two"
            )
        if self.obstacles and self.file is not None and not self.obstacles_from_file:
            raise ValueError(
                "obstacles: they are drawn as part of the scenery, which world.file replaces. Put them in "
                "that file, whose collision shapes are then the obstacles"
            )
        return self


class SensorSettings(DataSheetSettings):
    """Each vehicle draws its own errors, of these sizes. A size that is not set is the profile's."""

    clock_offset_s: float | None = Field(default=None, ge=-0.1, le=0.1)
    """The gyro's true clock minus the camera's. Default: `camera.clock_offset_s`, which is then right."""
