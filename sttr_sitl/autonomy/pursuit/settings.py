"""The `pursuit` and `safety` sections of a scenario, with the geometry of the keep-out volumes."""

import math
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sttr_sitl.config.section import GivenOptions, Section
from sttr_sitl.core.geometry.frames import UP
from sttr_sitl.core.geometry.polygon import MOST_CORNERS, Polygon
from sttr_sitl.core.stamped import Array

MOST_KEEP_OUT = 400
"""The most volumes that an observer is told: the user's own, and a surveyed site's."""
_Metres = Annotated[float, Field(ge=-1e4, le=1e4)]
_Length = Annotated[float, Field(ge=0, le=1e4)]
_Corners = tuple[tuple[_Metres, _Metres], ...]


class PursuitSettings(Section):
    """How the observers follow."""

    controller: str = Field(default="follow", max_length=1000)
    """`follow` surrounds the target, `hover` stays put, `circle` orbits the cue. Or a plug-in."""
    options: GivenOptions = Field(default={}, validate_default=True)
    """A plug-in controller's own settings."""
    standoff_m: float = Field(default=10.0, ge=2, le=200)
    """The distance to keep from the target."""
    headway_s: float = Field(default=1.6, ge=0, le=10)
    """`follow` keeps this many seconds of a fast target's flight from it, up to 1.3 standoffs. 0 is off."""
    elevation_deg: float = Field(default=12.0, ge=0, le=45)
    """How far above the target the formation flies, so that no teammate is seen right behind it."""
    gain_per_s: float = Field(default=0.9, ge=0.001, le=5)
    """Speed asked for per metre of distance from the observer's place in the formation."""
    circle_speed_m_s: float = Field(default=2.0, ge=0, le=20)
    """The speed of `circle`."""
    cue_sigma_m: float | None = Field(default=None, ge=0, le=100)
    """How far off the observers take the cue to be. Default: `target.cue_error_m`, which is how far it is."""
    search_height_m: float = Field(default=4.5, ge=0, le=50)
    """How far above its place an observer waits while it has no estimate to trust, clear of the target."""
    search_radius_m: float = Field(default=100.0, ge=0, le=2000)
    """How far a search goes from the cue, or from where the target was lost. With 0, each waits in place."""


class KeepOut(Section):
    """An upright box or cylinder. With both a size and a radius, it is a box with rounded corners."""

    centre_m: tuple[_Metres, _Metres]
    """East and north of its middle."""
    size_m: tuple[_Length, _Length] = (0.0, 0.0)
    """A box's extent east and north."""
    radius_m: _Length = 0.0
    """A cylinder's radius."""
    bottom_m: _Metres = 0.0
    """The height at which it begins."""
    top_m: _Metres = 1000.0
    """The height at which it ends."""

    @model_validator(mode="after")
    def _has_volume(self) -> Self:
        if not (self.radius_m or min(self.size_m)):
            raise ValueError("give size_m for a box, or radius_m for a cylinder")
        if self.top_m <= self.bottom_m:
            raise ValueError("top_m must be above bottom_m")
        return self

    def clearance(self, point: Array) -> tuple[Array, float]:
        """Return the unit vector (3,) that leads a point away from it, and the distance in m.

        Inside the volume the distance is negative, and the vector is the shortest way out.
        """
        sideways, beside_m = self.level_clearance(point)
        vertical, beyond_m = self._vertical_clearance(point)
        if beside_m > 0 and beyond_m > 0:
            distance_m = math.hypot(beside_m, beyond_m)
            return (beside_m * sideways + beyond_m * vertical) / distance_m, distance_m
        return (sideways, beside_m) if beside_m > beyond_m else (vertical, beyond_m)

    def distances(self, points: Array) -> Array:
        """Return the distance in m that `clearance` gives, for many `points` (..., 3) at once."""
        past_east_m = np.abs(points[..., 0] - self.centre_m[0]) - self.size_m[0] / 2
        past_north_m = np.abs(points[..., 1] - self.centre_m[1]) - self.size_m[1] / 2
        beside_m = _from_corner(past_east_m, past_north_m) - self.radius_m
        beyond_m = points[..., 2] - self.top_m
        if self.bottom_m > 0:
            beyond_m = np.maximum(beyond_m, self.bottom_m - points[..., 2])
        return _from_corner(beside_m, beyond_m)

    def grown(self, margin_m: float) -> "KeepOut":
        """Return the volume with so much more room on every side and on top."""
        return self.model_copy(update={"radius_m": self.radius_m + margin_m, "top_m": self.top_m + margin_m})

    def level_clearance(self, point: Array) -> tuple[Array, float]:
        """Return the `clearance` from its outline on the map, whatever the point's height."""
        east = float(point[0]) - self.centre_m[0]
        north = float(point[1]) - self.centre_m[1]
        past_east_m = abs(east) - self.size_m[0] / 2
        past_north_m = abs(north) - self.size_m[1] / 2
        from_box_m = math.hypot(max(past_east_m, 0.0), max(past_north_m, 0.0))
        if from_box_m > 0:
            eastward = max(past_east_m, 0.0) / from_box_m
            northward = max(past_north_m, 0.0) / from_box_m
        else:  # Inside the box, the way out is through the nearest side.
            from_box_m = max(past_east_m, past_north_m)
            eastward = float(past_east_m >= past_north_m)
            northward = 1 - eastward
        direction = np.array([math.copysign(eastward, east), math.copysign(northward, north), 0.0])
        return direction, from_box_m - self.radius_m

    def _vertical_clearance(self, point: Array) -> tuple[Array, float]:
        """Return the `clearance` from its top or bottom. From one on the ground, the way is never down."""
        above_m = float(point[2] - self.top_m)
        below_m = float(self.bottom_m - point[2])
        return (-UP, below_m) if below_m > above_m and self.bottom_m > 0 else (UP, above_m)


def _from_corner(first_m: Array, second_m: Array) -> Array:
    """Return the signed distance from a right-angled corner, given how far points are past its two sides."""
    outside_m = np.sqrt(np.maximum(first_m, 0) ** 2 + np.maximum(second_m, 0) ** 2)
    return np.asarray(outside_m + np.minimum(np.maximum(first_m, second_m), 0))


class SafetySettings(Section):
    """Limits that hold whatever the controller asks for."""

    separation_m: float = Field(default=4.0, ge=0.5, le=50)
    """The distance that an observer keeps from its teammates and from the estimated target."""
    floor_m: float = Field(default=2.0, ge=0, le=1000)
    """The lowest height, once the observer has climbed past it."""
    ceiling_m: float = Field(default=60.0, ge=0.1, le=1000)
    """The greatest height."""
    fence_m: float = Field(default=150.0, ge=0.1, le=400)
    """The fence is a square that reaches this far east, west, north and south of the origin."""
    fence_corners_m: _Corners | None = Field(default=None, max_length=MOST_CORNERS)
    """East and north of each corner of a polygon, which is then the fence in place of that square."""
    keep_out: tuple[KeepOut, ...] = Field(default=(), max_length=MOST_KEEP_OUT)
    """Volumes that observers fly round. One that enters a volume fails the run."""
    max_speed_m_s: float = Field(default=12.0, ge=0.01, le=20)
    """The greatest speed asked of the autopilot."""
    max_acceleration_m_s2: float = Field(default=6.0, ge=0.01, le=15)
    """The fastest change in the velocity asked of the autopilot."""
    watchdog_s: float = Field(default=0.5, ge=0.25, le=10)
    """A vehicle that gets no new setpoint for this long stops."""
    quorum: bool = True
    """When the radio splits the team, only its larger part follows. Without this, the parts can meet."""

    @property
    def fence(self) -> Polygon:
        """The fence's outline."""
        return _fence(self.fence_m, self.fence_corners_m)

    @field_validator("fence_corners_m")
    @classmethod
    def _corners_make_a_polygon(cls, corners: _Corners | None) -> _Corners | None:
        if corners is not None:
            Polygon(corners)
        return corners

    @model_validator(mode="before")
    @classmethod
    def _map_needs_a_scenario(cls, given: object) -> object:
        """Refuse the one key of a scenario's `safety` section that an onboard config cannot take."""
        if isinstance(given, dict) and "map" in given and "map" not in cls.model_fields:
            raise ValueError(
                "safety.map: only a scenario has obstacles to survey. List them in safety.keep_out instead"
            )
        return given


@lru_cache(maxsize=16)
def _fence(reach_m: float, corners: _Corners | None) -> Polygon:
    return Polygon.square(reach_m) if corners is None else Polygon(corners)
