"""Turns the features of a site's maps into a scenario's values, in metres from its origin."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from sttr_sitl.config.schema import Keys
from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.cover import Footprint, cover
from sttr_sitl.core.geometry.earth import from_origin_m
from sttr_sitl.core.geometry.polygon import Polygon
from sttr_sitl.core.stamped import Array
from sttr_sitl.drivers.vehicle.link import Origin
from sttr_sitl.formats.sites.features import OBSTACLE_ROLES, MapFeature, MapPoint, Role
from sttr_sitl.scenario.target import AIRBORNE_M, FARTHEST_M

Sourced = tuple[Any, str]
"""A value for a scenario, and the place in the map that it came from."""
_DECIMALS = 3
"""Places are kept to the millimetre."""
_CIRCLE_CORNERS = 32
"""A round fence becomes a polygon of this many corners, which is inside it by up to 0.5% of its radius."""
_SLACK_M = 1.0
"""An outline is covered by boxes until none reaches further beyond it than this: a survey's error."""
_MOST_BOXES = 12
"""The most for one outline, since every volume takes an observer's time in every step."""

_note = logging.getLogger(__name__).warning


def level_places(places_deg: Sequence[Sequence[float]], origin: Origin, source: str) -> Array:
    """Return east and north (n, 2) in m of latitudes and longitudes. A refusal starts with `source`."""
    offsets = from_origin_m(places_deg, origin)
    distances_m = np.linalg.norm(offsets, axis=1)
    if distances_m.max() > FARTHEST_M:
        latitude, longitude = places_deg[int(distances_m.argmax())]
        raise InputError(
            f"{source}: latitude {latitude:g}, longitude {longitude:g} is over {FARTHEST_M / 1e3:g} km from "
            f"the origin, at {origin[0]:g}, {origin[1]:g}. Are the two swapped, or is world.origin wrong?"
        )
    return np.asarray(offsets[:, :2].round(_DECIMALS) + 0.0)


def ground_altitude_m(features: Sequence[MapFeature], stated_m: float | None) -> float:
    """Return the ground's altitude above sea level: that of the maps' own origin, or else the stated one.

    With neither, it is the lowest altitude in the maps, or 0 if they have none. A ground station that has no
    terrain data gives its home an altitude of 0, which therefore counts as unknown.
    """
    for feature in features:
        point = feature.points[0]
        if feature.role == Role.ORIGIN and point.above_sea and point.height_m:
            return point.height_m
    if stated_m is not None:
        return stated_m
    altitudes = [
        (point.height_m, feature.source)
        for feature in features
        for point in feature.points
        if point.above_sea and point.height_m
    ]
    if not altitudes:
        return 0.0
    lowest_m, source = min(altitudes)
    message = "note: %s: its %g m above sea level is taken for the ground. If it is not, set world.origin"
    _note(message, printable(source), lowest_m)
    return lowest_m


class SiteValues:
    """The values that a site's maps give. Of the path, the pads, the cue and the fence, a later map's win."""

    def __init__(self, maps: Sequence[Sequence[MapFeature]], origin: Origin, ground_m: float) -> None:
        self._maps = maps
        self._origin = origin
        self._ground_m = ground_m

    def has(self, role: Role) -> bool:
        """Return whether any map has a feature of that role."""
        return bool(self._latest(role))

    def route(self) -> Iterator[tuple[Keys, Sourced]]:
        """Yield the keys of `target` that fly the path, from where it leaves the ground to its return."""
        if (path := self._only(Role.PATH, "Keep one, or choose another target.path")) is None:
            return
        stops = [
            {
                "place_m": place,
                "height_m": self._height_m(point),
                "speed_m_s": point.speed_m_s,
                "hold_s": point.hold_s,
            }
            for point, place in zip(path.points, self._places(path).tolist(), strict=True)
        ]
        heights_m = [self._height_m(point) for point in path.points]
        aloft = [row for row, height_m in enumerate(heights_m) if height_m is None or height_m >= AIRBORNE_M]
        if not aloft:
            raise InputError(
                f"{path.source}: the path never rises {AIRBORNE_M:g} m above the ground, which is put at "
                f"{self._ground_m:g} m above sea level. Raise it, or give that altitude in world.origin"
            )
        values: dict[str, object] = {"path": "route", "route": stops[aloft[0] : aloft[-1] + 1], "file": None}
        if path.speed_m_s and any(point.speed_m_s is None for point in path.points[1:]):
            values["speed_m_s"] = path.speed_m_s
        yield from ((("target", key), (value, path.source)) for key, value in values.items())

    def pads(self, count: int) -> Sourced | None:
        """Return the first `count` pads, or None if there are fewer."""
        pads = self._latest(Role.PAD)
        if 0 < len(pads) < count:
            message = "note: %s: the map has pads for only %d of the %d observers, so its pads are not used"
            _note(message, printable(pads[0].source), len(pads), count)
        if len(pads) < max(count, 1):
            return None
        return [self._places(pad)[0].tolist() for pad in pads[:count]], pads[0].source

    def cue(self) -> Sourced | None:
        if (cue := self._only(Role.CUE, "Keep one")) is None:
            return None
        if (height_m := self._height_m(cue.points[0])) is None:
            raise InputError(f'{cue.source}: the cue needs a height. Add one to its name, as "height 10 m"')
        return [*self._places(cue)[0].tolist(), height_m], cue.source

    def fence(self) -> Sourced | None:
        """Return the fence's corners."""
        if (fence := self._only(Role.FENCE, "Keep one, or set safety.fence_corners_deg")) is None:
            return None
        if not fence.radius_m:
            return self._outline(fence).corners.tolist(), fence.source
        angles = np.arange(_CIRCLE_CORNERS) * math.tau / _CIRCLE_CORNERS
        corners = self._places(fence) + fence.radius_m * np.column_stack([np.cos(angles), np.sin(angles)])
        return corners.round(_DECIMALS).tolist(), fence.source

    def volumes(self, roles: Sequence[Role], most: int) -> list[Sourced]:
        """Return the obstacles or the keep-out volumes of all the maps. An outline may become several."""
        volumes: list[Sourced] = []
        for feature in (each for features in self._maps for each in features if each.role in roles):
            heights_m = [height for point in feature.points if (height := self._height_m(point)) is not None]
            common: dict[str, object] = {"top_m": max(heights_m)} if heights_m else {}
            if feature.role in OBSTACLE_ROLES:
                common["kind"] = feature.role.value
            for footprint in self._footprints(feature):
                shape = {key: np.round(value, _DECIMALS).tolist() for key, value in asdict(footprint).items()}
                volumes.append((common | shape, feature.source))
            if len(volumes) > most:
                raise InputError(
                    f"{feature.source}: with this one, the map is past the limit of {most} boxes and "
                    f"cylinders. An outline takes up to {_MOST_BOXES}. Leave out those far from the flight"
                )
        return volumes

    def _footprints(self, feature: MapFeature) -> list[Footprint]:
        if feature.radius_m:
            east, north = self._places(feature)[0].tolist()
            return [Footprint((east, north), radius_m=feature.radius_m)]
        footprints, excess_m = cover(self._outline(feature), _SLACK_M, _MOST_BOXES)
        if excess_m > 2 * _SLACK_M:
            message = "note: %s: the volumes that cover it reach up to %.0f m beyond its outline"
            _note(message, printable(feature.source), excess_m)
        return footprints

    def _outline(self, feature: MapFeature) -> Polygon:
        places = self._places(feature)
        try:
            return Polygon(places)
        except ValueError as error:
            raise InputError(f"{feature.source}: {error}") from None

    def _places(self, feature: MapFeature) -> Array:
        return level_places([point.place_deg for point in feature.points], self._origin, feature.source)

    def _height_m(self, point: MapPoint) -> float | None:
        if point.height_m is None:
            return None
        return round(point.height_m - (self._ground_m if point.above_sea else 0.0), _DECIMALS)

    def _latest(self, role: Role) -> list[MapFeature]:
        """Return the features of a role in the last map that has any."""
        by_map = ([each for each in features if each.role == role] for features in reversed(self._maps))
        return next(filter(None, by_map), [])

    def _only(self, role: Role, advice: str) -> MapFeature | None:
        features = self._latest(role)
        if len(features) > 1:
            raise InputError(f"{features[1].source}: this is a second {role}, and a site has one. {advice}")
        return features[0] if features else None
