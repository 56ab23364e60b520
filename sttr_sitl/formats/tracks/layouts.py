"""The column names under which other tools write a track, and the search for a header that has them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from sttr_sitl.formats.header import DELIMITERS, Header, bare, cells_of, is_data
from sttr_sitl.formats.tracks.clock import PER_SECOND
from sttr_sitl.formats.units import name_and_unit

Kind = Literal["px4", "enu", "ned", "above ground", "above sea"]

METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048}
"""The length of each unit."""
DEGREES = {"deg": 1.0, "degrees": 1.0, "°": 1.0, "dege7": 1e-7, "e7": 1e-7}
_OF = r"(?:\w+\.)?"
"""A message's name, which mavlogdump and QGroundControl put before its fields."""
_TIMES = (
    r".*header\.stamp",  # `rostopic echo -p` also has the time of recording
    _OF + "timeboot",  # and mavlogdump the time of arrival
    "t|time|timestamp|stamp",
    "time(utc|unix)|(date|utc|unix|gps|elapsed)time|utc|elapsed|date",
)
_LATITUDE, _LONGITUDE = _OF + "(gps)?lat(itude)?", _OF + "(gps)?(lon|lng|long|longitude)"
_HEIGHT = _OF + "(rel(ative|home)?alt(itude)?|alt(itude)?(rel|relative|agl)|agl|heightabove(takeoff|ground))"
_ALTITUDE = _OF + "(gps)?(alt|altitude|ele|elevation|height)(a?msl|abovesealevel)?"


def _axes(prefix: str) -> tuple[str, ...]:
    return tuple(f"(?:{prefix}){axis}" for axis in "xyz")


_LAYOUTS: tuple[tuple[Kind, tuple[str, ...]], ...] = (
    ("enu", _axes("p")),
    ("enu", _axes("prsr")),  # EuRoC
    ("enu", _axes("t")),  # TUM
    ("enu", _axes(r".*(?:position|translation)\.?|pos\.?")),  # `rostopic echo -p`, PlotJuggler
    ("enu", _axes("")),
    ("enu", ("east", "north", "up")),
    ("ned", ("north", "east", "down")),
    ("above ground", (_LATITUDE, _LONGITUDE, _HEIGHT)),
    ("above sea", (_LATITUDE, _LONGITUDE, _ALTITUDE)),
)
"""Patterns for three columns' names, without case, spaces or underscores. The first to fit is taken."""
_ONLY_PX4 = {
    "timestampsample",
    "xyvalid",
    "zvalid",
    "reftimestamp",
    "reflat",
    "xyresetcounter",
    "altellipsoid",
}
"""Fields that show a table to be `ulog2csv`'s, and so in µs, and in NED if it is not in degrees."""


@dataclass(frozen=True)
class Layout:
    """A header whose columns are `t`, `a`, `b` and `c`, with the unit that it gives each, or none."""

    kind: Kind
    header: Header
    units: dict[str, str]


def find_layout(head: Sequence[str]) -> Layout | None:
    """The last line above the data that names a time and three coordinates, since a title may too."""
    found = None
    for number, line in enumerate(head, start=1):
        if found is not None and is_data(line, found.header.delimiter):
            break
        above = frozenset(filter(None, map(bare, head[:number])))
        fits = (_layout(Header(number, d, cells_of(line.lstrip("#% "), d), {}, above)) for d in DELIMITERS)
        found = next(filter(None, fits), found)
    return found


def _layout(header: Header) -> Layout | None:
    labels = [name_and_unit(cell) for cell in header.cells]
    if (time := next(filter(None, (_column(labels, p, PER_SECOND) for p in _TIMES)), None)) is None:
        return None
    from_px4 = labels[time[0]] == ("timestamp", "") and any(name in _ONLY_PX4 for name, _ in labels)
    for kind, axes in _LAYOUTS:
        units = (DEGREES, DEGREES, METRES) if kind.startswith("above") else (METRES,) * 3
        columns = [_column(labels, pattern, each) for pattern, each in zip(axes, units, strict=True)]
        if all(columns):
            time = (time[0], "us") if from_px4 else time
            named = dict(zip("tabc", [time, *filter(None, columns)], strict=True))
            header = replace(header, columns={name: index for name, (index, _) in named.items()})
            return Layout(
                "px4" if from_px4 and kind == "enu" else kind, header, {n: c[1] for n, c in named.items()}
            )
    return None


def _column(
    labels: Sequence[tuple[str, str]], pattern: str, units: dict[str, float]
) -> tuple[int, str] | None:
    """The first column of that name, and its unit. `alt_mm` and `alt (mm)` are both `alt` in mm."""
    full = re.compile(rf"(?:{pattern})(?P<unit>{'|'.join(units)})?")
    for index, (name, unit) in enumerate(labels):
        if match := full.fullmatch(name):
            return index, unit or match["unit"] or ""
    return None
