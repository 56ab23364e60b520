"""Reads a QGroundControl plan: its home, its mission, its geofence and its rally points."""

import json
import logging
from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel

from sttr_sitl.config.schema import dotted
from sttr_sitl.config.text import printable, quoted, read_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.sites.features import MOST_POINTS, MapFeature, MapPoint, Role

MAX_BYTES = 10_000_000
"""A mission of 2,000 waypoints, with a camera command at each, has 3 MB."""
_ENDLESS_REPEATS = 20
"""A jump that repeats without end is taken this many times."""
_MOST_COMMANDS = 100_000
"""Following a mission stops here, since jumps within jumps multiply."""
_ABOVE_SEA_FRAMES = (0, 5)
"""MAV_FRAME_GLOBAL and its _INT form."""
_ABOVE_GROUND_FRAMES = (3, 6, 10, 11)
"""MAV_FRAME_GLOBAL_RELATIVE_ALT and _TERRAIN_ALT, with their _INT forms. On flat ground they are the same."""
_LEVEL_SPEED_TYPES = (0, 1)
"""SPEED_TYPE_AIRSPEED and SPEED_TYPE_GROUNDSPEED. The others set the rates of climb and descent."""
_DEFAULT_SPEED = -2
"""As a change of speed, this returns to the vehicle's own."""
_PARAMETERS = 7
"""A MAVLink mission item has four parameters, and then a latitude, a longitude and an altitude."""
_Place = Annotated[list[float | None], Field(min_length=2)]
"""A latitude and a longitude, and perhaps an altitude."""


class MavCommand(IntEnum):
    """The values of MAV_CMD that move a multicopter or change its timing. All others are passed over."""

    WAYPOINT = 16
    LOITER_UNLIMITED = 17
    LOITER_TURNS = 18
    LOITER_TIME = 19
    RETURN_TO_LAUNCH = 20
    LAND = 21
    TAKEOFF = 22
    LOITER_TO_ALTITUDE = 31
    SPLINE_WAYPOINT = 82
    VTOL_TAKEOFF = 84
    VTOL_LAND = 85
    DELAY = 93
    JUMP = 177
    CHANGE_SPEED = 178


_TAKEOFFS = (MavCommand.TAKEOFF, MavCommand.VTOL_TAKEOFF)
_LANDINGS = (MavCommand.LAND, MavCommand.VTOL_LAND)
_HOLDS = (MavCommand.WAYPOINT, MavCommand.SPLINE_WAYPOINT, MavCommand.LOITER_TIME)
"""These hold at their place for their first parameter, in s."""
_LOITERS = (MavCommand.LOITER_UNLIMITED, MavCommand.LOITER_TURNS, MavCommand.LOITER_TO_ALTITUDE)


class _Part(BaseModel):
    """A part of the plan's JSON, of which only the named keys are read."""

    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False, defer_build=True)


class _SimpleItem(_Part):
    command: int | None = None
    frame: int = 3
    params: list[float | None] = []
    coordinate: list[float | None] = []
    """Early releases kept the last three parameters here."""
    do_jump_id: int | None = None

    @property
    def parameters(self) -> list[float | None]:
        return [*self.params, *self.coordinate, *[None] * _PARAMETERS][:_PARAMETERS]


class _Transects(_Part):
    items: list[_SimpleItem] = Field(default=[], alias="Items")


class _Item(_SimpleItem):
    """A simple item, or a pattern. A survey or a corridor scan lists the simple items that fly it."""

    complex_item_type: str = "unknown"
    transects: _Transects = Field(default_factory=_Transects, alias="TransectStyleComplexItem")


class _Mission(_Part):
    items: list[_Item] = []
    hover_speed: float | None = None
    planned_home_position: _Place | None = None


class _FencePolygon(_Part):
    inclusion: bool
    polygon: list[_Place] = Field(min_length=3, max_length=MOST_POINTS)


class _Circle(_Part):
    center: _Place
    radius: float = Field(gt=0)


class _FenceCircle(_Part):
    inclusion: bool
    circle: _Circle


class _GeoFence(_Part):
    polygons: list[_FencePolygon] = []
    circles: list[_FenceCircle] = []
    polygon: list[_Place] = Field(default=[], max_length=MOST_POINTS)
    """The one inclusion polygon of the format's first version."""


class _RallyPoints(_Part):
    points: list[_Place] = []


class _Plan(_Part):
    mission: _Mission = Field(default_factory=_Mission)
    geo_fence: _GeoFence = Field(default_factory=_GeoFence)
    rally_points: _RallyPoints = Field(default_factory=_RallyPoints)


def read(path: Path, with_path: bool = True) -> list[MapFeature]:
    """Read the plan. Its home is the origin, its rally points are pads, and its mission is the path."""
    plan = _parse(path)
    features = []
    home = None
    if (planned := plan.mission.planned_home_position) and any(planned[:2]):
        source = f"{path}: mission.plannedHomePosition"
        altitude_m = planned[2] if len(planned) > 2 else None
        home = MapPoint(_degrees(planned, source), altitude_m, above_sea=True)
        features.append(MapFeature(Role.ORIGIN, source, (home,)))
    if with_path and (points := _Follower(path, plan.mission, home).points()):
        features.append(MapFeature(Role.PATH, f"{path}: mission", points, speed_m_s=plan.mission.hover_speed))
    for index, place in enumerate(plan.rally_points.points):
        features.append(_feature(Role.PAD, f"{path}: rallyPoints.points.{index}", [place]))
    features += _fences(path, plan.geo_fence)
    if with_path and not features:
        raise InputError(f"{path}: this plan is empty: it has no home, waypoint, geofence or rally point")
    return features


def _parse(path: Path) -> _Plan:
    try:
        content = json.loads(read_text(path, MAX_BYTES))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: it is nested too deeply, or has too long a number") from None
    if not isinstance(content, dict) or content.get("fileType") != "Plan":
        raise InputError(f'{path}: this JSON is not a QGroundControl plan, whose "fileType" is "Plan"')
    try:
        return _Plan.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        cause = "should be a JSON object" if first["type"] == "model_type" else first["msg"]
        raise InputError(f"{path}: {dotted(first['loc'])}: {cause.removeprefix('Input ')}") from None


def _fences(path: Path, fence: _GeoFence) -> Iterator[MapFeature]:
    roles = {True: Role.FENCE, False: Role.KEEP_OUT}
    if fence.polygon:
        yield _feature(Role.FENCE, f"{path}: geoFence.polygon", fence.polygon)
    for index, polygon in enumerate(fence.polygons):
        yield _feature(roles[polygon.inclusion], f"{path}: geoFence.polygons.{index}", polygon.polygon)
    for index, each in enumerate(fence.circles):
        centre = _feature(roles[each.inclusion], f"{path}: geoFence.circles.{index}", [each.circle.center])
        yield replace(centre, radius_m=each.circle.radius)


def _feature(role: Role, source: str, places: list[_Place]) -> MapFeature:
    return MapFeature(role, source, tuple(MapPoint(_degrees(place, source)) for place in places))


def _degrees(place: _Place, source: str) -> tuple[float, float]:
    latitude, longitude = place[:2]
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 180:
        raise InputError(f"{source}: {quoted(place[:2])} is not a latitude and a longitude in degrees")
    return latitude, longitude


class _Follower:
    """Goes through a mission as a multicopter's autopilot would, and notes the points that it flies to.

    A landing or a return ends the path in the air, over the place where the vehicle would come down.
    """

    def __init__(self, path: Path, mission: _Mission, home: MapPoint | None) -> None:
        self._path = path
        self._home = home
        self._items = list(self._simple_items(mission))
        self._rows = {item.do_jump_id: row for row, (_, item) in enumerate(self._items)}
        self._points: list[MapPoint] = []
        self._speed_m_s: float | None = None
        self._jumps_left: dict[int, float] = {}

    def points(self) -> tuple[MapPoint, ...]:
        row = 0
        for _ in range(_MOST_COMMANDS):
            if len(self._points) > MOST_POINTS:
                break
            if row == len(self._items):
                return tuple(self._points)
            row = self._obey(row)
        raise InputError(
            f"{self._path}: with its jumps, the mission is past the limit of {MOST_POINTS} waypoints "
            f"or {_MOST_COMMANDS} commands"
        )

    def _simple_items(self, mission: _Mission) -> Iterator[tuple[str, _SimpleItem]]:
        for index, item in enumerate(mission.items):
            source = f"{self._path}: mission.items.{index}"
            if item.command is not None:
                yield source, item
            elif item.transects.items:
                yield from ((source, each) for each in item.transects.items)
            else:
                raise InputError(
                    f"{source}: the file lists no waypoints for this {quoted(item.complex_item_type)} "
                    "pattern. Replace it with waypoints or a survey, or choose another target.path"
                )

    def _obey(self, row: int) -> int:
        """Carry out one item, and return the row of the next."""
        source, item = self._items[row]
        command = item.command
        first, second = (value or 0.0 for value in item.parameters[:2])
        if command == MavCommand.JUMP:
            return self._jump(row, to_id=int(first), repeats=second)
        if command == MavCommand.CHANGE_SPEED and first in _LEVEL_SPEED_TYPES:
            if second > 0 or second == _DEFAULT_SPEED:
                self._speed_m_s = second if second > 0 else None
        elif command == MavCommand.DELAY and self._points:
            last = self._points[-1]
            self._points[-1] = replace(last, hold_s=last.hold_s + max(first, 0.0))
        elif command in _TAKEOFFS:
            point = self._point(source, item)
            if self._home and not self._points:
                self._points.append(replace(point, place_deg=self._home.place_deg))
            self._points.append(point)
        elif command in (*_HOLDS, *_LOITERS):
            hold_s = max(first, 0.0) if command in _HOLDS else 0.0
            self._points.append(replace(self._point(source, item), hold_s=hold_s))
        elif command in _LANDINGS and self._points:
            self._fly_level_to(self._point(source, item))
        elif command == MavCommand.RETURN_TO_LAUNCH and self._points:
            self._fly_level_to(self._home or self._points[0])
        ends = command in (*_LANDINGS, MavCommand.RETURN_TO_LAUNCH, MavCommand.LOITER_UNLIMITED)
        return len(self._items) if ends else row + 1

    def _jump(self, row: int, to_id: int, repeats: float) -> int:
        source = self._items[row][0]
        if to_id not in self._rows:
            raise InputError(f"{source}: it jumps to item {quoted(to_id)}, which the mission does not have")
        if repeats < 0 and row not in self._jumps_left:
            message = "note: %s repeats without end. It is repeated %d times"
            logging.getLogger(__name__).warning(message, printable(source), _ENDLESS_REPEATS)
        left = self._jumps_left.get(row, _ENDLESS_REPEATS if repeats < 0 else repeats)
        self._jumps_left[row] = left - 1
        return self._rows[to_id] if left > 0 else row + 1

    def _point(self, source: str, item: _SimpleItem) -> MapPoint:
        """Return an item's point. One that has no place of its own stays where the vehicle is."""
        *place, altitude_m = item.parameters[4:]
        if item.frame not in (*_ABOVE_SEA_FRAMES, *_ABOVE_GROUND_FRAMES):
            raise InputError(f"{source}: its frame, {quoted(item.frame)}, has no latitude and longitude")
        here = self._points[-1] if self._points else self._home
        place_deg = here.place_deg if here and not any(place) else _degrees(place, source)
        if self._points and here and not altitude_m:
            return MapPoint(place_deg, here.height_m, here.above_sea, self._speed_m_s)
        return MapPoint(place_deg, altitude_m, item.frame in _ABOVE_SEA_FRAMES, self._speed_m_s)

    def _fly_level_to(self, point: MapPoint) -> None:
        last = self._points[-1]
        self._points.append(MapPoint(point.place_deg, last.height_m, last.above_sea, self._speed_m_s))
