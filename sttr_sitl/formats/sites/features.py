"""What a map of a site holds, whichever format it came in: places and outlines, each with its role."""

from dataclasses import dataclass
from enum import StrEnum

MOST_POINTS = 2000
"""The most points of one path or outline. An autopilot stores a mission of some hundreds of items."""


class Role(StrEnum):
    """What a feature of a map stands for."""

    ORIGIN = "origin"
    PAD = "pad"
    CUE = "cue"
    PATH = "path"
    FENCE = "fence"
    KEEP_OUT = "keep-out"
    BUILDING = "building"
    TREE = "tree"
    MAST = "mast"


OBSTACLE_ROLES = (Role.BUILDING, Role.TREE, Role.MAST)


@dataclass(frozen=True)
class MapPoint:
    """A point of a feature. The speed and the hold are those of a point on a path."""

    place_deg: tuple[float, float]
    """Latitude and longitude."""
    height_m: float | None = None
    """None if the map gives no height."""
    above_sea: bool = False
    """Whether the height counts from sea level. Otherwise it counts from the ground."""
    speed_m_s: float | None = None
    hold_s: float = 0.0


@dataclass(frozen=True)
class MapFeature:
    """One point, a circle round one point, an outline of three points or more, or a path."""

    role: Role
    source: str
    """The file and the place in it, as a message names them."""
    points: tuple[MapPoint, ...]
    radius_m: float = 0.0
    speed_m_s: float | None = None
    """A path's speed toward each point that has none of its own."""
