"""The keys that place a scenario on the earth: `site`, and a twin in degrees for each place in metres.

Only a scenario's file and its overrides have them. Loading turns them into metres from `world.origin`, so a
`Scenario` holds none of them, and a stored one needs no map.
"""

from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, get_args

from pydantic import BaseModel, Field, ValidationError, create_model
from pydantic.fields import FieldInfo

from sttr_sitl.config.mistakes import explain
from sttr_sitl.config.schema import Keys
from sttr_sitl.config.section import Section, UserFile
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.polygon import MOST_CORNERS
from sttr_sitl.drivers.vehicle.link import OriginSetting
from sttr_sitl.scenario.model import MOST_OBSERVERS
from sttr_sitl.scenario.target import HIGHEST_M, MOST_WAYPOINTS, Latitude, Longitude

SITE = "site"
EACH = "*"
"""In the keys of TWINS, this stands for each entry of a list."""
TWINS = (
    ("observers", "pads_deg"),
    ("target", "route", EACH, "place_deg"),
    ("target", "waypoints_deg"),
    ("target", "cue_deg"),
    ("safety", "fence_corners_deg"),
    ("world", "obstacles", EACH, "centre_deg"),
    ("safety", "keep_out", EACH, "centre_deg"),
)
"""The keys in degrees. Each stands beside one in metres, whose name ends in `_m`, or else in neither."""
_MOST_FILES = 10
_Place = tuple[Latitude, Longitude]
_PlaceInTheAir = tuple[Latitude, Longitude, Annotated[float, Field(ge=-HIGHEST_M, le=HIGHEST_M)]]


class _EarthKeys(Section):
    """The type and the meaning of each such key, wherever it stands."""

    site: UserFile | Annotated[tuple[UserFile, ...], Field(max_length=_MOST_FILES)] | None = None
    """A QGroundControl `.plan`, a KML or a KMZ file, or a list of them. They give the origin, the target's
    route, the pads, the cue, the fence, keep-out volumes and obstacles."""
    origin: OriginSetting | None = None
    pads_deg: Annotated[tuple[_Place, ...], Field(max_length=MOST_OBSERVERS)] | None = None
    """In place of `pads_m`: the latitude and longitude of each pad."""
    place_deg: _Place | None = None
    """In place of `place_m`: latitude and longitude."""
    waypoints_deg: Annotated[tuple[_PlaceInTheAir, ...], Field(max_length=MOST_WAYPOINTS)] | None = None
    """In place of `waypoints`: the latitude, longitude and height in m above the ground of each."""
    cue_deg: _PlaceInTheAir | None = None
    """In place of `cue_m`: latitude, longitude and height in m above the ground."""
    fence_corners_deg: Annotated[tuple[_Place, ...], Field(max_length=MOST_CORNERS)] | None = None
    """In place of `fence_corners_m`: the latitude and longitude of each corner."""
    centre_deg: _Place | None = None
    """In place of `centre_m`: the latitude and longitude of its middle."""


def in_metres(name: str) -> str:
    """Return the name of the key that a key in degrees stands beside."""
    return "waypoints" if name == "waypoints_deg" else name.removesuffix("_deg") + "_m"


def checked(keys: Keys, value: object, places: dict[Keys, str]) -> Any:
    """Return the value of `site`, `world.origin` or a key in degrees. A wrong one raises InputError."""
    name = str(keys[-1])
    try:
        return getattr(_EarthKeys.model_validate({name: value}), name)
    except ValidationError as error:
        raise InputError(explain(_EarthKeys, error, places, within=keys[:-1])) from None


def twins_in(data: Any) -> Iterator[tuple[Keys, dict[str, Any]]]:
    """Yield the keys of each value in degrees among a scenario's raw values, and the mapping it is in."""
    for pattern in TWINS:
        yield from _matches(data, pattern, ())


def _matches(data: Any, pattern: Keys, keys: Keys) -> Iterator[tuple[Keys, dict[str, Any]]]:
    name, *rest = pattern
    if name == EACH and isinstance(data, list):
        for index, entry in enumerate(data):
            yield from _matches(entry, tuple(rest), (*keys, index))
    elif isinstance(data, dict) and name in data:
        yield from _matches(data[name], tuple(rest), (*keys, name)) if rest else [((*keys, name), data)]


@cache
def as_written(model: type[BaseModel]) -> type[BaseModel]:
    """Return a scenario's model with the keys that only its file has. It types the file and its schema."""
    return _with_keys(model, [(SITE,), *TWINS])


def _with_keys(model: type[BaseModel], patterns: list[tuple[str, ...]]) -> type[BaseModel]:
    fields: dict[str, Any] = {}
    for name in dict.fromkeys(pattern[0] for pattern in patterns):
        inner = [pattern[1:] for pattern in patterns if pattern[0] == name]
        if not inner[0]:
            added = _EarthKeys.model_fields[name]
            fields[name] = (added.annotation, added)
            metres = model.model_fields.get(in_metres(name))
            if metres is not None and metres.is_required():
                fields[in_metres(name)] = _retyped(metres, metres.rebuild_annotation() | None, default=None)
            continue
        field: Any = model.model_fields[name]
        if inner[0][0] == EACH:
            entry = _with_keys(get_args(field.annotation)[0], [pattern[1:] for pattern in inner])
            fields[name] = _retyped(field, Annotated[tuple[entry, ...], *field.metadata], default=())  # type: ignore[valid-type]
        else:
            section = _with_keys(field.annotation, inner)
            fields[name] = _retyped(field, section, default=field.default)
    return create_model(model.__name__, __base__=model, __doc__=model.__doc__, **fields)


def _retyped(field: FieldInfo, annotation: Any, default: object) -> tuple[Any, Any]:
    return annotation, Field(default=default, description=field.description)
