"""Reads and writes bearing logs, estimates, truth and tracks."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.earth import from_origin_m, on_earth_deg
from sttr_sitl.core.stamped import Array, Estimate, Measurement
from sttr_sitl.formats.tables import FORMULA, Table, in_time_order, read_table

POSITION = ("px", "py", "pz")
VELOCITY = ("vx", "vy", "vz")
BEARING = ("gx", "gy", "gz")
RATE = ("hx", "hy", "hz")
QUALITY = ("rate_age_s", "bearing_sigma", "rate_sigma")
_SHORTEST_BEARING = 1e-12
"""A shorter vector is a zero with rounding errors, and has no direction."""
_UNIT_TOLERANCE = 1e-14
"""A bearing this near to length 1 is not scaled, so that a written log reads back bit for bit."""


class NotLoggedError(InputError):
    """A sound log lacks a quantity, which another log may give."""


@dataclass(frozen=True)
class Miss:
    """A row with no bearing: where a camera was when it did not see the target."""

    t: float
    observer: str
    position: Array
    velocity: Array


@dataclass(frozen=True)
class BearingLog:
    """A log's rows by time, then by observer. Times are as in the file, so they may be epoch seconds."""

    times: Array
    """Every time in the log, once."""
    observers: tuple[str, ...]
    measurements: tuple[Measurement, ...]
    misses: tuple[Miss, ...]


@dataclass(frozen=True)
class Track:
    """A flown path: increasing times (n,) in s, with positions in m and velocities in m/s, each (n, 3)."""

    times: Array
    positions: Array
    velocities: Array
    velocities_given: bool = True
    """False if the file had none, so that they are differences of the positions."""
    warnings: tuple[str, ...] = ()
    """What its reader had to assume, and has reason to think wrong."""
    origin_deg: tuple[float, float] | None = None
    """The latitude and longitude from which its east and north count. None if the file does not say."""
    logged_times: Array | None = None
    """The times that the file gave, if positions were filled in between them."""

    def about(self, origin: Sequence[float]) -> "Track":
        """Return it with east and north counted from another latitude and longitude. The heights stay.

        A track that is not tied to the earth is returned as it is.
        """
        if self.origin_deg is None:
            return self
        positions = self.positions.copy()
        positions[:, :2] = from_origin_m(on_earth_deg(positions[:, :2], self.origin_deg), origin)[:, :2]
        return replace(self, positions=positions, origin_deg=(origin[0], origin[1]))


def read_measurements(path: Path) -> BearingLog:
    """Read a bearing log. Bearings are scaled to length 1, and rows without one become misses."""
    columns = ("t", *POSITION, *VELOCITY, *BEARING)
    table = in_time_order(read_table(path, columns, texts=["observer"], optional=RATE + QUALITY), "observer")
    states = table.vectors(*POSITION, *VELOCITY, required=False)
    bearings = table.vectors(*BEARING, required=False)
    rates = table.vectors(*RATE, required=False)
    placed, seen, rated = (~np.isnan(values[:, 0]) for values in (states, bearings, rates))
    table.refuse(seen & ~placed, "a bearing needs the camera's position and velocity")
    table.refuse(rated & ~seen, "a rate without a bearing. For a missed detection leave g and h empty")
    lengths = np.linalg.norm(bearings, axis=1)
    table.refuse(
        lengths < _SHORTEST_BEARING, "the bearing is zero. For a missed detection leave g and h empty"
    )
    bearings /= np.where(np.abs(lengths - 1) > _UNIT_TOLERANCE, lengths, 1.0)[:, None]
    for name in QUALITY:
        table.refuse(table.numbers[name] < 0, f"{name} is negative")
    ages = np.nan_to_num(table.numbers["rate_age_s"]).tolist()
    sigmas, rate_sigmas = ([s if s >= 0 else None for s in table.numbers[n].tolist()] for n in QUALITY[1:])
    times = table.numbers["t"].tolist()
    names = table.texts["observer"]
    where = [(times[i], names[i], states[i, :3], states[i, 3:]) for i in range(len(table))]
    measurements = tuple(
        Measurement(
            *where[i],
            bearing=bearings[i],
            rate=rates[i] if rated[i] else None,
            rate_age_s=ages[i],
            bearing_sigma=sigmas[i],
            rate_sigma=rate_sigmas[i],
        )
        for i in np.flatnonzero(seen)
    )
    misses = tuple(Miss(*where[i]) for i in np.flatnonzero(placed & ~seen))
    return BearingLog(np.unique(times), tuple(sorted(set(names))), measurements, misses)


def read_truth(path: Path) -> Track:
    """Read `t,px,py,pz,vx,vy,vz`. A row with only a time is a gap, and is left out."""
    return track_from_table(read_table(path, ("t", *POSITION, *VELOCITY)))


def read_track(path: Path) -> Track:
    """Read `t,px,py,pz`, with or without `vx,vy,vz`."""
    return track_from_table(read_table(path, ("t", *POSITION), optional=VELOCITY))


def track_from_table(table: Table) -> Track:
    """Make a track of the rows that have a position. Missing velocities are differences of the positions."""
    table = in_time_order(table)
    known = ~np.isnan(table.vectors(*POSITION, required=False)[:, 0])
    if known.sum() < 2:
        table.refuse(np.ones(len(table), bool), "a track needs positions at two times or more")
    table = table.take(np.flatnonzero(known))
    times = table.numbers["t"]
    positions = table.vectors(*POSITION)
    velocities = table.vectors(*VELOCITY, required=False)
    absent = np.isnan(velocities)
    velocities = np.where(absent, np.gradient(positions, times, axis=0), velocities)
    return Track(times, positions, velocities, not absent.all())


class _CsvWriter:
    """Writes UTF-8 with line feeds, and each float with the digits that bring it back exactly."""

    columns: ClassVar[Sequence[str]]

    def __init__(self, path: Path) -> None:
        self._file = path.open("w", encoding="utf-8", newline="")
        self._row = csv.writer(self._file, lineterminator="\n").writerow
        self._row(self.columns)

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class MeasurementWriter(_CsvWriter):
    """Writes a bearing log."""

    columns = ("t", "observer", *POSITION, *VELOCITY, *BEARING, *RATE, *QUALITY)

    def write(self, row: Measurement | Miss) -> None:
        cells = [float(row.t), as_text(row.observer), *row.position.tolist(), *row.velocity.tolist()]
        if isinstance(row, Measurement):
            cells += row.bearing.tolist() + ([None] * 3 if row.rate is None else row.rate.tolist())
            cells += [_cell(value) for value in (row.rate_age_s, row.bearing_sigma, row.rate_sigma)]
        self._row(cells + [None] * (len(self.columns) - len(cells)))


class EstimateWriter(_CsvWriter):
    """Writes each observer's estimates of the target."""

    columns = ("t", "observer", *POSITION, *VELOCITY, "trusted", "observability")

    def write(self, observer: str, estimate: Estimate) -> None:
        state = estimate.position.tolist() + estimate.velocity.tolist()
        quality = int(estimate.trusted), _cell(estimate.observability)
        self._row([float(estimate.t), as_text(observer), *state, *quality])


class TruthWriter(_CsvWriter):
    """Writes the target's true states."""

    columns = ("t", *POSITION, *VELOCITY)

    def write(self, t: float, position: Array, velocity: Array) -> None:
        self._row([float(t), *position.tolist(), *velocity.tolist()])


def as_text(name: str) -> str:
    """Make a CSV cell that a spreadsheet shows and does not run."""
    return f"'{name}" if FORMULA.match(name) else name


def _cell(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
