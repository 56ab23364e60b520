"""Chooses the position among the columns of a motion-capture export, which names X, Y and Z many times.

OptiTrack's Motive says in the rows above its header what each column is, and in its title the unit.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.delimited import cells_of, name_and_unit
from sttr_sitl.formats.tracks.columns import METRES, Coordinates, TrackColumns

_MOTIVE_TITLE = {"formatversion", "takename", "captureframerate", "rotationtype", "lengthunits"}
"""Names in Motive's first line, each followed by its value. Any two of them show whose file it is."""
_OTHER_QUANTITIES = ("rotation", "orientation", "quaternion", "euler", "velocity", "acceleration")
"""Words above X, Y and Z which say that they are no position."""
_FLOOR_SLACK_M = 0.2
"""The origin is set on the floor, so no height is further below zero than this."""


def choose_position(path: Path, head: Sequence[str], layout: TrackColumns) -> TrackColumns:
    """Point `layout` at the position of one body, in the unit and frame that the title gives."""
    header = layout.header
    if layout.kind is not Coordinates.ENU:
        return layout
    title = [[cell.strip() for cell in cells_of(line, header.delimiter)] for line in head[: header.line - 1]]
    stated = {name_and_unit(name)[0]: value.casefold() for row in title for name, value in pairwise(row)}
    if len(_MOTIVE_TITLE & stated.keys()) >= 2:
        unit = stated.get("lengthunits", "m")
        if unit not in METRES:
            raise InputError(f"{path}: Length Units is {quoted(unit)}. Use one of {', '.join(METRES)}")
        layout = replace(layout, kind=Coordinates.Y_UP, units=layout.units | dict.fromkeys("abc", unit))
    elif not layout.repeats:
        return layout

    label_rows = [row for row in title if not _MOTIVE_TITLE & {name_and_unit(cell)[0] for cell in row}]

    def labels(place: dict[str, int]) -> list[str]:
        """Give the words above a place's first column."""
        return [row[place["a"]] for row in label_rows if len(row) > place["a"]]

    def is_position(place: dict[str, int]) -> bool:
        words = [label.casefold() for label in labels(place)]
        if any(word.startswith("position") for word in words):
            return True
        return place["a"] not in quaternions and not any(word.startswith(_OTHER_QUANTITIES) for word in words)

    quaternions = _quaternion_columns(header.cells)
    places = list(filter(is_position, layout.repeats or [{axis: header.columns[axis] for axis in "abc"}]))
    if not places:
        raise InputError(f"{path}, line {header.line}: its X, Y and Z are rotations. Export the position too")
    places = [place for place in places if "Rigid Body" in labels(place)] or places
    layout = replace(layout, header=replace(header, columns=header.columns | places[0]))
    if len(places) == 1:
        return layout
    names = ",".join(header.cells[index].strip() for index in places[0].values())
    whose = f", under {quoted(' '.join(filter(None, labels(places[0]))))}" if any(labels(places[0])) else ""
    warning = (
        f"The track has {len(places)} sets of the columns {quoted(names)}. The one from column "
        f"{places[0]['a'] + 1}{whose} is flown. If that is not the target's position, delete it."
    )
    return replace(layout, warnings=(warning,))


def upright(path: Path, captured: Array) -> Array:
    """Turn Motive's positions (n, 3) in m into east, north and up.

    Its Y points up unless the export was set otherwise, which the file does not say. Z is taken to point up
    if Y goes below the floor and Z does not.
    """
    x, y, z = captured.T
    z_is_up = (y < -_FLOOR_SLACK_M).any() and not (z < -_FLOOR_SLACK_M).any()
    message = "note: %s is from Motive. Its %s is taken to point up, and its X east"
    logging.getLogger(__name__).warning(message, path, "Z" if z_is_up else "Y")
    return captured if z_is_up else np.column_stack([x, -z, y])


def _quaternion_columns(cells: Sequence[str]) -> set[int]:
    """Find the columns that are in a run of X, Y, Z, W or of W, X, Y, Z.

    A W between two runs of X, Y, Z could belong to either. It is given to neither, so that the user is told.
    """
    names = [name_and_unit(cell)[0] for cell in cells]
    columns: set[int] = set()
    for w in (index for index, name in enumerate(names) if name == "w"):
        sides = [range(max(w - 3, 0), w), range(w + 1, min(w + 4, len(names)))]
        beside = [side for side in sides if [names[index] for index in side] == ["x", "y", "z"]]
        if len(beside) == 1:
            columns.update(beside[0])
    return columns
