"""Reads the table that `ulog2csv` makes of `vehicle_local_position`: µs, and m north, east and down."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from sttr_sitl.formats.header import Header
from sttr_sitl.formats.logs import Track
from sttr_sitl.formats.px4.position import AXES, FIELDS, LocalPosition
from sttr_sitl.formats.px4.topic import Topic
from sttr_sitl.formats.tables import read_rows
from sttr_sitl.formats.ulog import note_resets
from sttr_sitl.formats.units import name_and_unit


def read_local_position(path: Path, below: Iterable[str], header: Header) -> Track:
    """Read the rows as the ULog's own topic is read, so that validity flags and resets count."""
    labels = [name_and_unit(cell) for cell in header.cells]
    columns = {name: labels.index(label) for name in FIELDS if (label := name_and_unit(name)) in labels}
    columns |= dict(zip(("timestamp", *AXES), header.columns.values(), strict=True))
    table = read_rows(path, below, replace(header, columns=columns), list(columns))
    table = table.take(np.argsort(table.vectors("timestamp")[:, 0], kind="stable"))
    position = LocalPosition(Topic(path, "vehicle_local_position", table.numbers))
    note_resets(path, position.resets)
    return position.local_track()
