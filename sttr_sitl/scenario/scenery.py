"""A scenery as a file in `worlds/`, or one of the user's, describes it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sttr_sitl.config.section import Name, Section
from sttr_sitl.scenario.descriptions import Colour, read_if_a_file

SKY_RADIUS_M = 700.0
"""The dome and the ground reach this far. From 10 m up, their edge is under 1° below the true horizon."""

_DistanceM = Annotated[float, Field(ge=0, le=SKY_RADIUS_M)]
_HeightM = Annotated[float, Field(ge=0.1, le=SKY_RADIUS_M)]
_RoomM = Annotated[float, Field(ge=2, le=SKY_RADIUS_M)]


class Scatter(Section):
    """Things placed at random in a ring about the origin."""

    count: int = Field(default=0, ge=0, le=10_000)
    """How many there are."""
    ring_m: tuple[_DistanceM, _DistanceM] = (30.0, 120.0)
    """Their least and greatest distance from the origin."""
    height_m: tuple[_HeightM, _HeightM] = (4.0, 8.0)
    """Their least and greatest height."""
    colour: Colour = (128, 128, 128)
    """The red, green and blue of their leaves or walls."""

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        for key, (least, greatest) in (("ring_m", self.ring_m), ("height_m", self.height_m)):
            if least > greatest:
                raise ValueError(f"{key}: give the lesser value first")
        return self


class SceneryDescription(Section):
    """What a scenery is grown from. The defaults are those of `open`."""

    ground_colours: tuple[Colour, Colour] = ((88, 120, 58), (138, 128, 84))
    """The red, green and blue of the ground's two kinds of patch."""
    zenith_colour: Colour = (80, 130, 210)
    """The sky's colour overhead."""
    horizon_colour: Colour = (195, 212, 232)
    """The sky's colour at the horizon, or that of a room's walls."""
    cloud_cover: float = Field(default=0.35, ge=0, le=1)
    """From a clear sky to an overcast one."""
    sunlight: float = Field(default=0.7, ge=0, le=2)
    """The brightness that the sun adds to a white surface that faces it. 1 is white."""
    ambient: float = Field(default=0.5, ge=0, le=2)
    """The brightness of a white surface in the shade."""
    trees: Scatter = Scatter()
    """Trees, whose crowns are up to 0.8 of their height across."""
    buildings: Scatter = Scatter()
    """Buildings, whose sides are 8 to 22 m long."""
    room_m: tuple[_RoomM, _RoomM, _RoomM] | None = None
    """Walls and a ceiling of this size about the origin, in place of the sky."""


ScenerySource = Annotated[Name | SceneryDescription, read_if_a_file(SceneryDescription)]
"""A shipped scenery's name, or the description that a user's file holds."""
