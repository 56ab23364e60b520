"""Places a scenario on the earth: reads its `site`, chooses one origin, and turns degrees into metres."""

import copy
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sttr_sitl.autonomy.pursuit.settings import MOST_KEEP_OUT
from sttr_sitl.config.layers import Layer
from sttr_sitl.config.mistakes import message
from sttr_sitl.config.schema import Keys, dotted
from sttr_sitl.config.settings import merge, value_at
from sttr_sitl.core.errors import InputError
from sttr_sitl.drivers.vehicle.link import Origin
from sttr_sitl.formats.sites.features import OBSTACLE_ROLES, MapFeature, Role
from sttr_sitl.formats.sites.registry import read_site
from sttr_sitl.scenario.degrees import SITE, checked, in_metres, twins_in
from sttr_sitl.scenario.model import ObserverSettings
from sttr_sitl.scenario.site import MOST_OBSTACLES
from sttr_sitl.scenario.site_values import SiteValues, Sourced, ground_altitude_m, level_places
from sttr_sitl.scenario.target import PathKind

Source = list[Layer]
"""The layers of one file, or of all the overrides."""
_ORIGIN = ("world", "origin")
_PATH = ("target", "path")
_TRACK_ORIGIN = ("target", "track_origin_deg")
_VOLUMES = {
    ("world", "obstacles"): (OBSTACLE_ROLES, MOST_OBSTACLES),
    ("safety", "keep_out"): ((Role.KEEP_OUT,), MOST_KEEP_OUT),
}
"""The lists that maps fill, each with the roles that go in it and its greatest length."""
_ORIGIN_ROLES = (Role.ORIGIN, Role.PAD, Role.PATH, Role.CUE, Role.FENCE, *OBSTACLE_ROLES, Role.KEEP_OUT)
"""The origin is the first point of the first of these that the maps have."""

_note = logging.getLogger(__name__).warning


def placed(model: type[BaseModel], sources: list[Source]) -> Layer:
    """Merge the sources into one layer that has `world.origin`, and every place in metres from it.

    What the maps give counts as written just before the file that names them, so that file's own keys win.
    Its own obstacles and keep-out volumes are kept beside those of the maps.
    """
    data, places = _merged(model, sources)
    named_by = max(_last_writer(sources, (SITE,)), 0)
    with_path = value_at(data, _PATH) == PathKind.ROUTE or not _replaces(sources[named_by:], _PATH)
    maps = [read_site(file, with_path) for file in _files(checked((SITE,), data.get(SITE), places))]
    if maps and not with_path and value_at(data, _PATH) != PathKind.TRACK:
        _note("note: target.path is set, so no path is taken from the site's maps")
    features = [feature for each in maps for feature in each]
    stated = checked(_ORIGIN, value_at(data, _ORIGIN), places)
    ground_m = ground_altitude_m(features, stated[2] if stated else None)
    is_on_earth = bool(features) or any(holder[str(keys[-1])] for keys, holder in twins_in(data))
    origin = (stated or _first_place(data, places, features, ground_m)) if is_on_earth else None
    if origin is not None and maps:
        sources = _with_site(model, sources, named_by, SiteValues(maps, origin, ground_m))
        data, places = _merged(model, sources)
    data.pop(SITE, None)
    for keys, holder in list(twins_in(data)):
        _convert(keys, holder, origin, sources, places)
    if origin is None:
        return Layer((), data, places)
    shared = [Layer(_ORIGIN, list(origin), {})]
    if value_at(data, _PATH) == PathKind.TRACK and _last_writer(sources, _TRACK_ORIGIN) < 0:
        shared.append(Layer(_TRACK_ORIGIN, list(origin[:2]), {}))
    return Layer((), merge(model, [Layer((), data, {}), *shared])[0], places)


def _merged(model: type[BaseModel], sources: Sequence[Source]) -> tuple[Any, dict[Keys, str]]:
    """Return the raw values, as a copy that may be changed, and where each was written."""
    data, places = merge(model, [layer for source in sources for layer in source])
    return copy.deepcopy(data), places


def _files(site: Path | tuple[Path, ...] | None) -> tuple[Path, ...]:
    return (site,) if isinstance(site, Path) else site or ()


def _last_writer(sources: Sequence[Source], keys: Keys) -> int:
    """Return the index of the last source that sets `keys` or a part of it, or -1 if none does."""
    writers = [index for index, source in enumerate(sources) if any(_sets(layer, keys) for layer in source)]
    return max(writers, default=-1)


def _sets(layer: Layer, keys: Keys) -> bool:
    if layer.keys[: len(keys)] != keys[: len(layer.keys)]:
        return False
    absent = object()
    return value_at(layer.value, keys[len(layer.keys) :], absent) is not absent


def _first_place(
    data: Any, places: dict[Keys, str], features: Sequence[MapFeature], ground_m: float
) -> Origin:
    """Choose the origin of a scenario that has places on the earth, but states no origin."""
    found: list[tuple[Sequence[float], str]] = [
        (feature.points[0].place_deg, feature.source)
        for role in _ORIGIN_ROLES
        for feature in features
        if feature.role == role
    ]
    for keys, holder in twins_in(data):
        if value := checked(keys, holder[str(keys[-1])], places):
            found.append((_rows(value)[0][:2], message(keys, "", places)))
    if value_at(data, ("world", "file")) is not None:
        cause = "places in degrees need world.origin too. Give it the file's own <spherical_coordinates>"
        raise InputError(message(("world", "file"), cause, places))
    place_deg, source = found[0]
    origin: Origin = checked(_ORIGIN, [*place_deg, ground_m], {_ORIGIN: source})
    return origin


def _with_site(
    model: type[BaseModel], sources: list[Source], named_by: int, site: SiteValues
) -> list[Source]:
    """Return the sources with the maps' values, which go before and within the one that names the maps."""
    before = [_layer(keys, value) for keys, value in site.route()]
    count = value_at(_merged(model, sources)[0], ("observers", "count"))
    count = count if isinstance(count, int) else ObserverSettings().count
    readers = {
        ("observers", "pads_deg"): (Role.PAD, lambda: site.pads(count)),
        ("target", "cue_deg"): (Role.CUE, site.cue),
        ("safety", "fence_corners_deg"): (Role.FENCE, site.fence),
    }
    for (section, name), (role, read) in readers.items():
        keys = (section, in_metres(name))
        own_keys = [each for each in (keys, (section, name)) if _replaces(sources[named_by:], each)]
        if own_keys and site.has(role):
            _note("note: %s is set, so no %s is taken from the site's maps", dotted(own_keys[0]), role)
        elif not own_keys and (value := read()) is not None:
            before.append(_layer(keys, value))
    within = list(sources[named_by])
    own = _merged(model, sources[: named_by + 1])[0]
    for keys, (roles, most) in _VOLUMES.items():
        typed = value_at(own, keys) if _last_writer([within], keys) == 0 else []
        if isinstance(typed, list) and (volumes := site.volumes(roles, most)):
            origins: dict[Keys, str] = {(*keys, i): each[1] for i, each in enumerate(volumes, len(typed))}
            within.append(Layer(keys, [*typed, *(value for value, _ in volumes)], origins))
    return [*sources[:named_by], before, within, *sources[named_by + 1 :]]


def _replaces(sources: Sequence[Source], keys: Keys) -> bool:
    """Whether a source gives all of `keys`, and not just one of its parts."""
    return any(len(layer.keys) <= len(keys) and _sets(layer, keys) for each in sources for layer in each)


def _layer(keys: Keys, sourced: Sourced) -> Layer:
    value, source = sourced
    return Layer(keys, value, {keys: source})


def _convert(
    keys: Keys,
    holder: dict[str, Any],
    origin: Origin | None,
    sources: Sequence[Source],
    places: dict[Keys, str],
) -> None:
    """Replace a key in degrees by its twin in metres, unless a later source has set that."""
    name = str(keys[-1])
    twin = (*keys[:-1], in_metres(name))
    value = checked(keys, holder.pop(name), places)
    lead = _last_writer(sources, keys) - _last_writer(sources, twin)
    if lead == 0 and value and holder.get(in_metres(name)):
        raise InputError(message(keys, f"give this or {in_metres(name)}, not both", places))
    if lead < 0 or (lead == 0 and not value):
        return
    if not value:
        holder.pop(in_metres(name), None)
        return
    assert origin is not None
    rows = _rows(value)
    level = level_places([row[:2] for row in rows], origin, message(keys, "", places)).tolist()
    converted = [[*place, *row[2:]] for place, row in zip(level, rows, strict=True)]
    holder[in_metres(name)] = converted if rows is value else converted[0]
    if keys in places:
        places[twin] = places[keys]


def _rows(value: Any) -> Sequence[Sequence[float]]:
    """Return a list of places as it is, and a single place as a list of one."""
    return value if isinstance(value[0], tuple) else [value]
