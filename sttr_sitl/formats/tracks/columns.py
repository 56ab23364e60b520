"""Finds the columns that hold a track, under the names and in the units that other tools give them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from sttr_sitl.formats.delimited import DELIMITERS, Header, bare, cells_of, is_data, name_and_unit
from sttr_sitl.formats.tables import parse_number
from sttr_sitl.formats.tracks.clock import PER_SECOND


class Coordinates(Enum):
    """What a table's three coordinates are."""

    ENU = auto()
    NED = auto()
    PX4_LOCAL = auto()
    """The fields of PX4's `vehicle_local_position`: NED, with flags and resets."""
    ABOVE_GROUND = auto()
    """Latitude, longitude and the height above the ground."""
    ABOVE_SEA = auto()
    """Latitude, longitude and an altitude from any other zero."""

    @property
    def geodetic(self) -> bool:
        return self in (Coordinates.ABOVE_GROUND, Coordinates.ABOVE_SEA)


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
_LATITUDE = _OF + "(gps)?lat(itude)?"
_LONGITUDE = _OF + "(gps)?(lon|lng|long|longitude)"
_HEIGHT = _OF + "(rel(ative|home)?alt(itude)?|alt(itude)?(rel|relative|agl)|agl|heightabove(takeoff|ground))"
_ALTITUDE = _OF + "(gps)?(alt|altitude|ele|elevation|height)(a?msl|abovesealevel)?"
_TUM_COLUMNS = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
_UNIT_TOLERANCE = 0.02
"""Allows for a quaternion that is written with two decimals."""


def _axes(prefix: str) -> tuple[str, ...]:
    return tuple(f"(?:{prefix}){axis}" for axis in "xyz")


_LAYOUTS: tuple[tuple[Coordinates, tuple[str, ...]], ...] = (
    (Coordinates.ENU, _axes("p")),
    (Coordinates.ENU, _axes("prsr")),  # EuRoC
    (Coordinates.ENU, _axes("t")),  # TUM
    (Coordinates.ENU, _axes(r".*(?:position|translation)\.?|pos\.?")),  # `rostopic echo -p`, PlotJuggler
    (Coordinates.ENU, _axes("")),
    (Coordinates.ENU, ("east", "north", "up")),
    (Coordinates.NED, ("north", "east", "down")),
    (Coordinates.ABOVE_GROUND, (_LATITUDE, _LONGITUDE, _HEIGHT)),
    (Coordinates.ABOVE_SEA, (_LATITUDE, _LONGITUDE, _ALTITUDE)),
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
class TrackColumns:
    """A header whose columns are `t`, `a`, `b` and `c`, with the unit that it gives each, or none."""

    kind: Coordinates
    header: Header
    units: dict[str, str]


def find_layout(head: Sequence[str]) -> TrackColumns | None:
    """The last line above the data that names a time and three coordinates, since a title may too."""
    found = None
    for number, line in enumerate(head, start=1):
        if found is not None and is_data(line, found.header.delimiter):
            break
        above = frozenset(filter(None, map(bare, head[:number])))
        fits = (_layout(Header(number, d, cells_of(line.lstrip("#% "), d), {}, above)) for d in DELIMITERS)
        found = next(filter(None, fits), found)
    return found


def _layout(header: Header) -> TrackColumns | None:
    labels = [name_and_unit(cell) for cell in header.cells]
    if (time := next(filter(None, (_column(labels, p, PER_SECOND) for p in _TIMES)), None)) is None:
        return None
    from_px4 = labels[time[0]] == ("timestamp", "") and any(name in _ONLY_PX4 for name, _ in labels)
    for kind, axes in _LAYOUTS:
        units = (DEGREES, DEGREES, METRES) if kind.geodetic else (METRES,) * 3
        columns = [_column(labels, pattern, each) for pattern, each in zip(axes, units, strict=True)]
        if all(columns):
            time = (time[0], "us") if from_px4 else time
            named = dict(zip("tabc", [time, *filter(None, columns)], strict=True))
            header = replace(header, columns={name: index for name, (index, _) in named.items()})
            return TrackColumns(
                Coordinates.PX4_LOCAL if from_px4 and kind == Coordinates.ENU else kind,
                header,
                {n: c[1] for n, c in named.items()},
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


def headerless_layout(head: Sequence[str]) -> TrackColumns | None:
    """The layout, if the first line that is no comment holds eight numbers and ends in a unit quaternion."""
    for index, line in enumerate(head):
        if not line.strip() or line.startswith(("#", "%")):
            continue
        for delimiter in DELIMITERS:
            if _is_pose(cells_of(line, delimiter)):
                header = Header(index, delimiter, _TUM_COLUMNS, {name: i for i, name in enumerate("tabc")})
                return TrackColumns(Coordinates.ENU, header, dict.fromkeys("tabc", ""))
        break
    return None


def _is_pose(cells: list[str]) -> bool:
    try:
        numbers = [parse_number(cell)[0] for cell in cells if cell.strip()]
    except ValueError:
        return False
    return len(numbers) == len(_TUM_COLUMNS) and abs(math.hypot(*numbers[4:]) - 1) < _UNIT_TOLERANCE
