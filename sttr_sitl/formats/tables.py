"""Reads named columns from delimited text, however it was saved, and puts their rows in time order."""

import math
import re
import unicodedata
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.config.text import open_text, quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.delimited import (
    Header,
    data_rows,
    find_header,
    fits,
    name_and_unit,
    read_head,
)

MAX_BYTES = 1_000_000_000
"""A file is held in memory while it is read. This is about five million rows of a bearing log."""
MAX_MAGNITUDE = 1e30
"""Far past any real value, and small enough that its powers stay finite in an estimator."""
FORMULA = re.compile(r"['\s]*[=+\-@]")
"""Text that a spreadsheet would run. It is written behind an apostrophe, which reading takes off."""
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "<missing>", "-nan(ind)"}
_DASHES = re.compile(r"-+([.,]-+)?")
"""QGroundControl writes `--.--` for no value."""
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?")
# One separator and no fraction, as in 1,234, is a decimal mark: only a second mark shows grouping.
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[.,' ])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))(?P<mark>[.,])\d+)?"
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
MAX_NAMES = 1000
"""Far more observers than a team has. More names mean that the column holds something else."""
MAX_NAME_LENGTH = 200
"""Longer text in a name's cell is rows run together."""
MAX_SPAN_S = 7 * 86_400
"""No flight lasts a week, but one second counted in microseconds seems to."""
MAX_TIME_S = 1e11
"""Epoch seconds stay below this for three thousand years, and epoch milliseconds passed it in 1973."""


@dataclass(frozen=True)
class Table:
    """A file's columns by name. A number is NaN in an empty cell, and in an absent optional column."""

    path: Path
    lines: NDArray[np.int64]
    """The line of the file that each row came from."""
    numbers: Mapping[str, Array]
    texts: Mapping[str, NDArray[np.object_]]

    def __len__(self) -> int:
        return len(self.lines)

    def refuse(self, wrong: NDArray[np.bool_], cause: str) -> None:
        """Raise an InputError that names the first line for which `wrong` holds, if there is one."""
        if wrong.any():
            raise InputError(f"{self.path}, line {self.lines[wrong].min()}: {cause}")

    def vectors(self, *names: str, required: bool = True) -> Array:
        """Give columns side by side, (n, len(names)).

        A row has all of them, or none if they are not required.
        """
        values = np.column_stack([self.numbers[name] for name in names])
        empty = np.isnan(values)
        for name, gaps in zip(names, empty.T, strict=True):
            if required:
                self.refuse(gaps, f"{name} has no value")
            self.refuse(
                gaps & ~empty.all(axis=1), f"{name} has no value. Give all of {','.join(names)} or none"
            )
        return values

    def take(self, rows: NDArray[np.intp]) -> "Table":
        numbers = {name: column[rows] for name, column in self.numbers.items()}
        return Table(self.path, self.lines[rows], numbers, {k: v[rows] for k, v in self.texts.items()})


def read_table(
    path: Path, numbers: Sequence[str], *, texts: Sequence[str] = (), optional: Sequence[str] = ()
) -> Table:
    """Read the columns `numbers` and `texts`, and those of the `optional` numbers that the file has."""
    file = open_text(path, MAX_BYTES)
    head = read_head(file)
    header = find_header(path, head, [*numbers, *texts], optional)
    return read_rows(path, chain(head[header.line :], file), header, numbers, texts=texts, optional=optional)


def read_rows(
    path: Path,
    below: Iterable[str],
    header: Header,
    numbers: Sequence[str],
    *,
    texts: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> Table:
    """Read columns as `read_table` does, from the lines `below` a header that the caller has found."""
    names = [name for name in (*numbers, *optional) if name in header.columns]
    columns = [header.columns[name] for name in names]
    lines = array("q")
    values = array("d")
    words: dict[str, list[str]] = {name: [] for name in texts}
    cleaned: dict[str, str] = {}
    marks: dict[str, int] = {}
    units = None
    for line, row in data_rows(path, iter(below), header):
        cells = [row[column] for column in columns]
        if cells == units or (not lines and _are_units(names, cells)):
            units = cells
            continue
        values.extend(_numbers(path, line, names, cells, marks))
        lines.append(line)
        for name, column in words.items():
            cell = row[header.columns[name]]
            column.append(cleaned.get(cell) or cleaned.setdefault(cell, _text(cell)))
    if not lines:
        raise InputError(f"{path}, line {header.line}: there are no rows below the header")
    read = dict(zip(names, np.frombuffer(values).reshape(len(lines), -1).T, strict=True))
    absent = {name: np.full(len(lines), math.nan) for name in optional if name not in read}
    table = Table(path, np.array(lines), read | absent, {k: np.array(v, object) for k, v in words.items()})
    for name, found in read.items():
        table.refuse(np.abs(found) > MAX_MAGNITUDE, f"{name} is infinite or too large")
    return table


def _are_units(names: list[str], cells: list[str]) -> bool:
    return any(cells) and all(map(fits, names, (cell.strip(" ()[]") for cell in cells)))


def _numbers(path: Path, line: int, names: list[str], cells: list[str], marks: dict[str, int]) -> list[float]:
    """Read one row's values. `marks` keeps the first line on which each decimal mark was seen."""
    if "." in marks and "_" not in "".join(cells):
        try:
            return [float(cell) if cell else math.nan for cell in cells]
        except ValueError:
            pass
    values = []
    for name, cell in zip(names, cells, strict=True):
        try:
            value, mark = parse_number(cell)
        except ValueError:
            cause = f"{name} is {quoted(cell)}, which is not a number"
            if name_and_unit(cell)[0] in (name_and_unit(each)[0] for each in names):
                cause = "a second header, unlike the first. Files that are joined need the same columns"
            raise InputError(f"{path}, line {line}: {cause}") from None
        if mark and marks.setdefault(mark, line) and len(marks) > 1:
            other = "," if mark == "." else "."
            cause = f"{name} is {quoted(cell)}, but line {marks[other]} has {other!r} as its decimal mark"
            raise InputError(f"{path}, line {line}: {cause}. Use one mark, and no thousands separators")
        values.append(value)
    return values


def _text(cell: str) -> str:
    text = unicodedata.normalize("NFC", cell).strip()
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def parse_number(cell: str) -> tuple[float, str]:
    """Give a cell's value, NaN for a missing one, and its decimal mark if it has one. Raises ValueError."""
    text = cell.translate(_TYPOGRAPHY).strip().lower()
    if text in _MISSING or _DASHES.fullmatch(text):
        return math.nan, ""
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", ".")), "," if "," in text else "." if "." in text else ""
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped["group"], "").replace(",", ".")), grouped["mark"] or ""
    raise ValueError(cell)


def in_time_order(table: Table, by: str | None = None) -> Table:
    """Sort by `t`, then by the text column `by`. Exact repeats are dropped, and conflicting rows refused."""
    times = table.vectors("t")[:, 0]
    table.refuse(np.abs(times) > MAX_TIME_S, "t is too large to be in seconds")
    middle = np.median(times)
    if np.ptp(times) > MAX_SPAN_S:
        cause = f"the times span more than the limit of {MAX_SPAN_S // 86_400} days. Is t in seconds?"
        table.refuse(np.abs(times - middle) == np.abs(times - middle).max(), cause)
    groups = np.zeros(len(table), int) if by is None else _ranks(table, by)
    order = np.lexsort((groups, times))
    table = table.take(order)
    times = times[order]
    groups = groups[order]
    repeats = np.flatnonzero((np.diff(times) == 0) & (np.diff(groups) == 0)) + 1
    differ = np.zeros(len(repeats), bool)
    for column in table.numbers.values():
        a = column[repeats - 1]
        b = column[repeats]
        differ |= (a != b) & ~(np.isnan(a) & np.isnan(b))
    if differ.any():
        row = repeats[differ][0]
        whose = "" if by is None else f" for {quoted(table.texts[by][row])}"
        cause = f"a second row{whose} at t = {times[row]}, which differs from line {table.lines[row - 1]}"
        raise InputError(f"{table.path}, line {table.lines[row]}: {cause}")
    return table.take(np.delete(np.arange(len(table)), repeats))


def _ranks(table: Table, by: str) -> np.ndarray:
    """Give each row the place of its text `by` in alphabetical order."""
    column = table.texts[by]
    names = list(dict.fromkeys(column))
    if len(names) > MAX_NAMES:
        table.refuse(column == names[MAX_NAMES], f"more than the limit of {MAX_NAMES} {by}s")
    for name in names:
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            table.refuse(column == name, f"{by} needs a name of 1 to {MAX_NAME_LENGTH} characters")
    rank = {name: index for index, name in enumerate(sorted(names))}
    return np.array([rank[name] for name in column])
