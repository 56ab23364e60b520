"""The things that stand on the user's site, and what the team is told of them."""

from enum import StrEnum
from typing import Annotated, Self

from pydantic import Field, model_validator

from sttr_sitl.autonomy.pursuit.settings import KeepOut, SafetySettings
from sttr_sitl.config.section import Section

MOST_OBSTACLES = 300
"""The most that a site holds. Each observer's safety filter weighs every known one in every step."""
_THINNEST_M = 0.01
"""The least width and height of an obstacle. A mesh is written to a tenth of a millimetre."""
_Place = Annotated[float, Field(ge=-5000, le=5000)]
_Extent = Annotated[float, Field(ge=0, le=2000)]


class ObstacleKind(StrEnum):
    """What an obstacle is drawn as."""

    BUILDING = "building"
    TREE = "tree"
    MAST = "mast"


class SiteObstacle(Section):
    """A thing that stands on the ground, inside an upright box or cylinder."""

    kind: ObstacleKind
    """What it is drawn as. A building fills its volume, and a tree or a mast fits inside it."""
    centre_m: tuple[_Place, _Place]
    """East and north of its middle."""
    size_m: tuple[_Extent, _Extent] = (0.0, 0.0)
    """A box's extent east and north."""
    radius_m: _Extent = 0.0
    """A cylinder's radius. With a size too, it widens the box and rounds its corners."""
    top_m: float = Field(ge=_THINNEST_M, le=1000)
    """Its height."""

    @model_validator(mode="after")
    def _has_volume(self) -> Self:
        if min(self.size_m) + 2 * self.radius_m < _THINNEST_M:
            raise ValueError(
                f"give size_m for a box, or radius_m for a cylinder, at least {_THINNEST_M:g} m across"
            )
        return self

    @property
    def volume(self) -> KeepOut:
        """The space that it takes up."""
        return KeepOut(centre_m=self.centre_m, size_m=self.size_m, radius_m=self.radius_m, top_m=self.top_m)


class SiteMap(StrEnum):
    """What the team knows of the obstacles."""

    NONE = "none"
    SURVEYED = "surveyed"


class SiteSafetySettings(SafetySettings):
    """Limits that hold whatever the controller asks for."""

    map: SiteMap = SiteMap.NONE
    """With `surveyed`, the team is told `world.obstacles` as keep-out volumes, with a survey's errors."""
