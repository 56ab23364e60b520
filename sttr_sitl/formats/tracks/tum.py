"""Recognises a TUM trajectory that has no header, as ORB-SLAM and evo write it."""

import math
from collections.abc import Sequence

from sttr_sitl.formats.header import DELIMITERS, Header, cells_of
from sttr_sitl.formats.numbers import parse_number
from sttr_sitl.formats.tracks.layouts import Layout

_COLUMNS = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
_UNIT_TOLERANCE = 0.02
"""Allows for a quaternion that is written with two decimals."""


def headerless_layout(head: Sequence[str]) -> Layout | None:
    """The layout, if the first line that is no comment holds eight numbers and ends in a unit quaternion."""
    for index, line in enumerate(head):
        if not line.strip() or line.startswith(("#", "%")):
            continue
        for delimiter in DELIMITERS:
            if _is_pose(cells_of(line, delimiter)):
                header = Header(index, delimiter, _COLUMNS, {name: i for i, name in enumerate("tabc")})
                return Layout("enu", header, dict.fromkeys("tabc", ""))
        break
    return None


def _is_pose(cells: list[str]) -> bool:
    try:
        numbers = [parse_number(cell)[0] for cell in cells if cell.strip()]
    except ValueError:
        return False
    return len(numbers) == len(_COLUMNS) and abs(math.hypot(*numbers[4:]) - 1) < _UNIT_TOLERANCE
