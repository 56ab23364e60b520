"""The `target` section of a scenario. Onboard code never reads it."""

import math
from enum import StrEnum
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from sttr_sitl.config.section import Name, Section, UserFile
from sttr_sitl.formats.sites.features import MOST_POINTS
from sttr_sitl.scenario.airframe import AirframeSource
from sttr_sitl.scenario.world import SdfSource

FARTHEST_M = 100_000
"""How far east, west, north or south of the origin a path may go. Map coordinates are larger than this."""
HIGHEST_M = 10_000
"""How far above or below the ground a path may go. No multicopter climbs so high."""
AIRBORNE_M = 1.0
"""The target flies a user's path from where it first reaches this height to where it last does."""
SAME_PLACE_M = 0.001
"""Two points of a path that are nearer than this count as one."""
MOST_WAYPOINTS = 10_000
"""A loop of more is better given as a track."""
_SMALLEST_PATH_M = 0.01
"""A smaller path is lost in the autopilot's own wander."""
_LONGEST_LAP_S = 1e7
"""Four months. On a longer loop, rounding would show in the target's speed."""


def _not_map_coordinates(value: object) -> object:
    if isinstance(value, int | float) and FARTHEST_M < abs(value) < math.inf:
        raise ValueError(
            f"should be within {FARTHEST_M} m of the origin, not {value:g}. "
            "If these are map coordinates, subtract the first waypoint's from each"
        )
    return value


_Level = Annotated[float, Field(ge=-FARTHEST_M, le=FARTHEST_M), BeforeValidator(_not_map_coordinates)]
_Height = Annotated[float, Field(ge=-HIGHEST_M, le=HIGHEST_M)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]
_Extent = Annotated[float, Field(gt=0, le=FARTHEST_M)]


class PathKind(StrEnum):
    """The shapes of path that the target can fly."""

    EIGHT = "eight"
    SQUARE = "square"
    WAYPOINTS = "waypoints"
    ROUTE = "route"
    TRACK = "track"
    RANDOM = "random"
    HOVER = "hover"


class RouteStop(Section):
    """A place on the target's route, which it flies to in a straight line."""

    place_m: tuple[_Level, _Level]
    """East and north."""
    height_m: _Height | None = None
    """The height above the ground. Default: `target.height_m`."""
    speed_m_s: float | None = Field(default=None, ge=0.001, le=20)
    """The speed on the way there. Default: `target.speed_m_s`."""
    hold_s: float = Field(default=0.0, ge=0, le=14_400)
    """How long it hovers there."""


class TargetSettings(Section):
    """The target and the path that it flies. It hovers at the path's start until the pursuit begins."""

    path: PathKind = PathKind.EIGHT
    """The kind of path."""
    airframe: AirframeSource = "quad"
    """A shipped airframe, a YAML file in that form, or that file's keys."""
    model: SdfSource | None = None
    """With `--sim gazebo`: an SDF model in place of the airframe, as a file or as `model://NAME`."""
    height_m: float = Field(default=10.0, ge=1, le=500)
    """The mean height of `eight`, `square`, `random` and `hover`, and the default height on a `route`."""
    height_swing_m: float = Field(default=2.0, ge=0, le=100)
    """How far `eight` and `random` rise and sink about that height."""
    size_m: tuple[_Extent, _Extent] = (28.0, 12.0)
    """The east and north extent of `eight`, `square` and `random`."""
    speed_m_s: float = Field(default=5.8, ge=0.001, le=20)
    """The peak speed of `eight` and `random`, and the cruising speed of `square`, `waypoints` and `route`."""
    acceleration_m_s2: float = Field(default=4.0, ge=0.001, le=10)
    """How hard `square`, `waypoints` and `route` take their corners, and how hard every path starts."""
    waypoints: tuple[tuple[_Level, _Level, _Height], ...] = Field(default=(), max_length=MOST_WAYPOINTS)
    """East, north and up for `waypoints`, flown as a closed loop."""
    route: tuple[RouteStop, ...] = Field(default=(), max_length=MOST_POINTS)
    """The stops of `route`, flown once as an autopilot flies a mission. The target hovers at the last."""
    file: UserFile | None = None
    """For `track`: a table of positions or of latitude and longitude, a GPX file, a PX4 or ArduPilot log,
    DJI's subtitles, a motion-capture export or a ROS bag."""
    topic: Name | None = None
    """For a ROS bag: the topic that holds the track. Needed if several could."""
    track_origin_deg: tuple[Latitude, Longitude] | None = None
    """The latitude and longitude from which a GPS track counts. Default: `world.origin` if the scenario has a
    `site` or places in degrees, and otherwise the track's first fix."""
    cue_m: tuple[_Level, _Level, _Height] | None = None
    """East, north and up of the cue. Default: `cue_error_m` from the path's start, in a seeded direction."""
    cue_error_m: float = Field(default=3.0, ge=0, le=100)
    """How far off the one rough position is that the observers are given. With `cue_m`, how far off they
    take it to be."""
    cue_slope_deg: float = Field(default=15.0, ge=0, le=90)
    """How steeply the cue's error may point up or down. With 90 it may point in any direction."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.path == PathKind.TRACK and self.file is None:
            raise ValueError("path: track needs a file")
        if self.path == PathKind.ROUTE and not self.route:
            raise ValueError("path: route needs at least one stop in target.route")
        if max(self.size_m) < _SMALLEST_PATH_M:
            raise ValueError(f"size_m: one of the two should be at least {_SMALLEST_PATH_M} m")
        if self.path == PathKind.WAYPOINTS:
            self._check_waypoints()
        if self.path == PathKind.SQUARE:
            self._check_lap(2 * sum(self.size_m))
        return self

    def _check_waypoints(self) -> None:
        points = self.waypoints
        if not any(math.dist(point, points[0]) >= _SMALLEST_PATH_M for point in points):
            raise ValueError(
                f"path: waypoints needs at least two different waypoints, {_SMALLEST_PATH_M} m or more apart"
            )
        self._check_lap(sum(map(math.dist, points, (*points[1:], points[0]))))

    def _check_lap(self, length_m: float) -> None:
        if (lap_s := length_m / self.speed_m_s) > _LONGEST_LAP_S:
            raise ValueError(
                f"speed_m_s: a lap of {length_m:g} m takes {lap_s:g} s, "
                f"past the limit of {_LONGEST_LAP_S:g} s"
            )
