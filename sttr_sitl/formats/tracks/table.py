"""Reads a track from delimited text: this project's CSV, and the columns that other tools write."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, takewhile
from pathlib import Path

import numpy as np

from sttr_sitl.config.text import open_text, quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.frames import NED_FROM_WORLD
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.delimited import (
    DELIMITERS,
    Header,
    cells_of,
    find_header,
    is_data,
    name_and_unit,
    read_head,
)
from sttr_sitl.formats.logs import POSITION, VELOCITY, Track, track_from_table
from sttr_sitl.formats.px4_topics import AXES, FIELDS, LocalPosition, Topic
from sttr_sitl.formats.tables import MAX_BYTES, Table, parse_number, read_rows
from sttr_sitl.formats.tracks.clock import PER_SECOND, dated_seconds, seconds
from sttr_sitl.formats.tracks.columns import (
    DEGREES,
    METRES,
    Coordinates,
    TrackColumns,
    find_layout,
    headerless_layout,
    lacking,
)
from sttr_sitl.formats.tracks.geodetic import GEODETIC, geodetic_track, without_holds
from sttr_sitl.formats.tracks.motion_capture import choose_position, upright
from sttr_sitl.formats.ulog import note_resets

_DATED = re.compile(r"\d:\d")
_BETWEEN_DEGREES = re.compile(r"[,;]?\s+|;")
_NEEDED = "It needs a time, and px,py,pz or x,y,z in m, or lat,lon,alt"


def read(path: Path) -> Track:
    """Read the first layout that fits. `t,px,py,pz` in SI units comes before all others."""
    file = open_text(path, MAX_BYTES)
    head = read_head(file)
    layout = find_layout(head)
    tum = headerless_layout(head)
    # A comment that names TUM's columns may hold other words too.
    if layout is None or (tum is not None and len(layout.header.cells) != len(tum.header.cells)):
        layout = tum
    try:
        header = find_header(path, head, ("t", *POSITION), VELOCITY)
    except InputError as error:
        if layout is None:
            raise _no_layout(path, head, error) from None
        return _read_layout(path, head, file, layout)
    if layout is not None and _is_dated(head, layout):
        return _read_layout(path, head, file, layout)
    table = read_rows(path, chain(head[header.line :], file), header, ("t", *POSITION), optional=VELOCITY)
    return track_from_table(replace(table, numbers={**table.numbers, "t": seconds(table, "")}))


def _no_layout(path: Path, head: Sequence[str], error: InputError) -> InputError:
    """Make the refusal of a table with no track. It is `error` if the header is nearly our own."""
    if any(name_and_unit(cell)[0] in POSITION for line in head for cell in re.split(r"[,;\t| ]", line)):
        return error
    above = takewhile(lambda line: not any(is_data(line, delimiter) for delimiter in DELIMITERS), head)
    if not (names := [(number, line.strip()) for number, line in enumerate(above, start=1) if line.strip()]):
        return InputError(f"{path}: found no header line. {_NEEDED}")
    number, line = names[-1]
    cause = f"the header {quoted(line)} lacks a column for {lacking(line)}"
    return InputError(f"{path}, line {number}: {cause}. {_NEEDED}")


def _read_layout(path: Path, head: list[str], rest: Iterable[str], layout: TrackColumns) -> Track:
    layout = choose_position(path, head, layout)
    layout, below = _with_row_of_units(layout, head[layout.header.line :])
    header = layout.header
    geodetic = layout.kind.geodetic
    dated = _is_dated(head, layout)
    if layout.kind is Coordinates.PX4_LOCAL:
        return _read_local_position(path, chain(below, rest), header)
    names = GEODETIC if geodetic else POSITION
    known = (PER_SECOND, *((DEGREES, DEGREES, METRES) if geodetic else (METRES,) * 3))
    for (column, unit), units in zip(layout.units.items(), known, strict=True):
        if unit and unit not in units and not (dated and column == "t"):
            cell = quoted(header.cells[header.columns[column]])
            raise InputError(f"{path}, line {header.line}: {cell} should be in one of {', '.join(units)}")
    header = replace(header, columns=dict(zip(("t", *names), header.columns.values(), strict=True)))
    texts = ["t"] if dated else []
    if layout.in_one_cell:
        texts += GEODETIC[:2]
    numbers = [name for name in ("t", *names) if name not in texts]
    table = read_rows(path, chain(below, rest), header, numbers, texts=texts, optional=VELOCITY)
    times = dated_seconds(table) if dated else seconds(table, layout.units["t"]) / (layout.frames_per_s or 1)
    coordinates = _fixes(table, layout) if geodetic else _positions(table, layout)
    rows = _first_at_each_time(times, coordinates)
    if layout.in_one_cell:  # A transmitter logs faster than its telemetry comes.
        coordinates[rows] = without_holds(times[rows], coordinates[rows])
    columns = {**table.numbers, "t": times, **dict(zip(names, coordinates.T, strict=True))}
    table = Table(path, table.lines, columns, {}).take(rows)
    if geodetic:
        return geodetic_track(table, above_ground=layout.kind is Coordinates.ABOVE_GROUND)
    return replace(track_from_table(table), warnings=layout.warnings)


def _positions(table: Table, layout: TrackColumns) -> Array:
    """Give east, north and up in m, (n, 3)."""
    metres = table.vectors(*POSITION, required=False) * [METRES.get(layout.units[c], 1.0) for c in "abc"]
    if layout.kind is Coordinates.Y_UP:
        return upright(table.path, metres)
    return metres @ NED_FROM_WORLD if layout.kind is Coordinates.NED else metres


def _fixes(table: Table, layout: TrackColumns) -> Array:
    """Give latitude and longitude in degrees and altitude in m, (n, 3). A row that lacks one is NaN."""
    degrees = _split_degrees(table) if layout.in_one_cell else [table.numbers[name] for name in GEODETIC[:2]]
    fixes = np.column_stack([*degrees, table.numbers[GEODETIC[2]]])
    if np.isnan(fixes[:, 2]).all():
        raise InputError(f"{table.path}: its column of altitudes is empty, and a track needs heights")
    fixes[np.isnan(fixes).any(axis=1)] = np.nan
    given = fixes[~np.isnan(fixes[:, 0])]
    units = [layout.units[column] for column in "abc"]
    if not any(units) and len(given) and (given == given.round()).all() and np.abs(given[:, :2]).max() > 1e4:
        message = "note: %s holds whole numbers, read as in MAVLink: 1e-7 degrees, and mm of altitude"
        logging.getLogger(__name__).warning(message, table.path)
        units = ["e7", "e7", "mm"]
    return fixes * [DEGREES.get(units[0], 1.0), DEGREES.get(units[1], 1.0), METRES.get(units[2], 1.0)]


def _split_degrees(table: Table) -> list[Array]:
    """Read the latitudes and the longitudes from cells such as `46.5 7.5`. They are NaN with no fix."""
    degrees = np.full((len(table), 2), np.nan)
    for row, cell in enumerate(table.texts[GEODETIC[0]]):
        parts = _BETWEEN_DEGREES.split(cell)
        try:
            numbers = [parse_number(part)[0] for part in (parts if len(parts) > 1 else cell.split(","))]
        except ValueError:
            numbers = []
        if len(numbers) == 2:
            degrees[row] = numbers
        elif len(numbers) != 1 or np.nan_to_num(numbers[0]) != 0:
            cause = f"{quoted(cell)} should be a latitude and a longitude in degrees, such as 46.5 7.5"
            raise InputError(f"{table.path}, line {table.lines[row]}: {cause}")
    return list(degrees.T)


def _first_at_each_time(times: Array, coordinates: Array) -> np.ndarray:
    """Choose the rows to keep. A logger whose clock is coarser than its rate repeats a time."""
    known = np.flatnonzero(~np.isnan(coordinates[:, 0]))
    if len(known) < 2:
        return np.arange(len(times))
    return known[np.diff(times[known], prepend=np.nan) != 0]


def _is_dated(head: Sequence[str], layout: TrackColumns) -> bool:
    """Tell whether the times are written as dates or times of day, and not as numbers."""
    header = layout.header
    rows = (cells_of(line, header.delimiter) for line in head[header.line :] if not line.startswith("#"))
    column = header.columns["t"]
    cells = (row[column] for row in rows if len(row) > column and row[column].strip()[:1].isdigit())
    return bool(_DATED.search(next(cells, "")))


def _with_row_of_units(layout: TrackColumns, below: list[str]) -> tuple[TrackColumns, list[str]]:
    """Take the units from the row below the header, if it holds them, and blank that row."""
    cells = cells_of(below[0], layout.header.delimiter) if below and below[0].strip() else []
    units = {
        c: "".join(cells[i : i + 1]).strip(" ()[]-").casefold() for c, i in layout.header.columns.items()
    }
    if any(cells) and all(not u or u in PER_SECOND | METRES | DEGREES for u in units.values()):
        return replace(layout, units={c: units[c] or layout.units[c] for c in units}), ["\n", *below[1:]]
    return layout, below


def _read_local_position(path: Path, below: Iterable[str], header: Header) -> Track:
    """Read the rows as the ULog's own topic is read, so that validity flags and resets count."""
    labels = [name_and_unit(cell) for cell in header.cells]
    columns = {name: labels.index(label) for name in FIELDS if (label := name_and_unit(name)) in labels}
    columns |= dict(zip(("timestamp", *AXES), header.columns.values(), strict=True))
    table = read_rows(path, below, replace(header, columns=columns), list(columns))
    table = table.take(np.argsort(table.vectors("timestamp")[:, 0], kind="stable"))
    position = LocalPosition(Topic(path, "vehicle_local_position", table.numbers))
    note_resets(path, position.resets)
    return position.local_track()
