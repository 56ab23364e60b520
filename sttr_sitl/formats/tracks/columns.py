"""Finds the columns that hold a track, under the names and in the units that other tools give them."""

import contextlib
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
    Y_UP = auto()
    """East, up and south, as in motion capture."""
    PX4_LOCAL = auto()
    """The fields of PX4's `vehicle_local_position`: NED, with flags and resets."""
    ABOVE_GROUND = auto()
    """Latitude, longitude and the height above the ground."""
    ABOVE_SEA = auto()
    """Latitude, longitude and an altitude from any other zero."""

    @property
    def geodetic(self) -> bool:
        return self in (Coordinates.ABOVE_GROUND, Coordinates.ABOVE_SEA)


METRES = {
    **dict.fromkeys(("m", "metres", "meters"), 1.0),
    **dict.fromkeys(("cm", "centimetres", "centimeters"), 0.01),
    **dict.fromkeys(("mm", "millimetres", "millimeters"), 0.001),
    **dict.fromkeys(("ft", "feet"), 0.3048),
}
"""The length of each unit."""
DEGREES = {"deg": 1.0, "degrees": 1.0, "°": 1.0, "dege7": 1e-7, "e7": 1e-7}
_OF = r"(?:(?!(?:home\w*|gcs|(?:app|rc)(?:gps)?)[.:])\w+[.:])?"
"""A message's name, which many loggers put before its fields. That of home or the pilot is no vehicle's."""
_TIMES = (
    r".*header\.stamp",  # `rostopic echo -p` also has the time of recording
    _OF + "timeboot",  # and mavlogdump the time of arrival
    "t|time|timestamp|stamp",
    "time(utc|unix)|(date|utc|unix|gps|elapsed)time|utc|elapsed|date",
    _OF + "(fly|offset)time",  # DJI's flight records
    _OF + "updatetime",
)
_LATITUDE = _OF + "(gps)?lat(itude)?"
_LONGITUDE = _OF + "(gps)?(lon|lng|long|longitude)"
_BOTH_DEGREES = "gps|gps(position|coordinates)|lat(itude)?[/,]?(lon|lng|long|longitude)"
"""One cell that holds the latitude and then the longitude, as in an EdgeTX transmitter's log."""
_HEIGHT = (
    r"osd\.height|"
    + _OF
    + (
        "(rel(ative|home)?(alt|altitude|height)|alt(itude)?(rel|relative|agl)|agl|heightabove(takeoff|ground))"
    )
)
_ALTITUDE = _OF + "(gps|g)?(alt|altitude|ele|elevation|height)(a?msl|abovesealevel)?"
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
    (Coordinates.NED, _axes(r"localposition(ned)?\.")),  # QGroundControl, mavlogdump
    (Coordinates.ABOVE_GROUND, (_BOTH_DEGREES, _BOTH_DEGREES, _HEIGHT)),
    (Coordinates.ABOVE_SEA, (_BOTH_DEGREES, _BOTH_DEGREES, _ALTITUDE)),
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
_ONLY_QGROUNDCONTROL = {"altituderelative", "clock.currenttime"}
"""Fields that show a table to be QGroundControl's telemetry, whose `localPosition` is in NED."""
_CAPTURED_KINDS = ("objects", "segments", "trajectories")
"""The first line of a Vicon export. The second is its frames a second."""


@dataclass(frozen=True)
class TrackColumns:
    """A header whose columns are `t`, `a`, `b` and `c`, with the unit that it gives each, or none."""

    kind: Coordinates
    header: Header
    units: dict[str, str]
    repeats: tuple[dict[str, int], ...] = ()
    """Every place of `a`, `b` and `c`, if the header names them more than once."""
    frames_per_s: float | None = None
    """The rate, if `t` counts frames."""
    warnings: tuple[str, ...] = ()

    @property
    def in_one_cell(self) -> bool:
        """Whether the latitude and the longitude share a column."""
        return self.header.columns["a"] == self.header.columns["b"]


def find_layout(head: Sequence[str]) -> TrackColumns | None:
    """Find the last line above the data that names a time and three coordinates, since a title may too."""
    found = None
    frames_per_s = _frames_per_s(head)
    for number, line in enumerate(head, start=1):
        if found is not None and is_data(line, found.header.delimiter):
            break
        above = frozenset(filter(None, map(bare, head[:number])))
        headers = (Header(number, d, cells_of(line.lstrip("#% "), d), {}, above) for d in DELIMITERS)
        found = next(filter(None, (_layout(header, frames_per_s) for header in headers)), found)
    return found


def lacking(line: str) -> str:
    """Say what a header needs before it can hold a track: the time, the height or the position."""
    splits = [[name_and_unit(cell) for cell in cells_of(line.lstrip("#% "), d)] for d in DELIMITERS]
    if any(map(_coordinates, splits)):
        return "the time"
    if any(_named(labels, _LATITUDE, DEGREES) and _named(labels, _LONGITUDE, DEGREES) for labels in splits):
        return "the height"
    return "the position" if any(map(_time, splits)) else "the time, and for the position"


def _layout(header: Header, frames_per_s: float | None) -> TrackColumns | None:
    labels = [name_and_unit(cell) for cell in header.cells]
    if (time := _time(labels)) is not None:
        frames_per_s = None
    elif frames_per_s and ("frame", "") in labels:
        time = labels.index(("frame", "")), "s"
    if time is None or (coordinates := _coordinates(labels)) is None:
        return None
    kind, found = coordinates
    if labels[time[0]] == ("timestamp", "") and any(name in _ONLY_PX4 for name, _ in labels):
        time = time[0], "us"
        kind = Coordinates.PX4_LOCAL if kind is Coordinates.ENU else kind
    first = {"t": time} | {axis: columns[0] for axis, columns in zip("abc", found, strict=True)}
    # Only names that come again letter for letter are repeats: `pos.x` and `goal_position.x` are not.
    alike = [[index for index, _ in columns if labels[index] == labels[columns[0][0]]] for columns in found]
    places = tuple(dict(zip("abc", place, strict=True)) for place in zip(*alike, strict=False))
    return TrackColumns(
        kind=kind,
        header=replace(header, columns={name: index for name, (index, _) in first.items()}),
        units={name: unit for name, (_, unit) in first.items()},
        repeats=places if len(places) > 1 and not kind.geodetic else (),
        frames_per_s=frames_per_s,
    )


def _time(labels: Sequence[tuple[str, str]]) -> tuple[int, str] | None:
    """Find the time's column and unit. DJI's records have `flyTime` twice: in words, and in a stated unit."""
    for pattern in _TIMES:
        if found := _named(labels, pattern, PER_SECOND):
            same_name = [each for each in found if labels[each[0]][0] == labels[found[0][0]][0]]
            return next((each for each in same_name if each[1] in PER_SECOND), found[0])
    return None


def _coordinates(labels: Sequence[tuple[str, str]]) -> tuple[Coordinates, list[list[tuple[int, str]]]] | None:
    """Find the first layout that fits, with every column and unit for each of its three coordinates."""
    from_ground_station = any(name in _ONLY_QGROUNDCONTROL for name, _ in labels)
    for kind, axes in _LAYOUTS:
        units = (DEGREES, DEGREES, METRES) if kind.geodetic else (METRES,) * 3
        found = [_named(labels, pattern, each) for pattern, each in zip(axes, units, strict=True)]
        if not all(found):
            continue
        name = labels[found[0][0][0]][0]
        if not (kind is Coordinates.ENU and from_ground_station and name.startswith("localposition.")):
            return kind, found
    return None


def _frames_per_s(head: Sequence[str]) -> float | None:
    """Read the frame rate from the title of a Vicon export, whose rows have no times."""
    title = [line.strip(' ,;"\t\n') for line in head[:2]]
    with contextlib.suppress(ValueError, IndexError):
        if title[0].casefold() in _CAPTURED_KINDS and 1 <= (rate := parse_number(title[1])[0]) < math.inf:
            return rate
    return None


def _named(labels: Sequence[tuple[str, str]], pattern: str, units: dict[str, float]) -> list[tuple[int, str]]:
    """Find the columns of that name, with their units. `alt_mm` and `alt (mm)` are both `alt` in mm."""
    full = re.compile(rf"(?:{pattern})(?P<unit>{'|'.join(units)})?")
    matches = ((index, unit, full.fullmatch(name)) for index, (name, unit) in enumerate(labels))
    return [(index, unit or match["unit"] or "") for index, unit, match in matches if match]


def headerless_layout(head: Sequence[str]) -> TrackColumns | None:
    """Give TUM's columns, if the first line that is no comment is eight numbers that end in a quaternion."""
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
