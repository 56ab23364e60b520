"""Reading named columns from delimited text, however a spreadsheet or a script saved it."""

import math
import re
import unicodedata
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.config.text import open_text, quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.header import MAX_TITLE_LINES, Header, find_header
from sttr_sitl.formats.numbers import parse_number
from sttr_sitl.formats.rows import data_rows
from sttr_sitl.formats.units import fits, name_and_unit

MAX_BYTES = 1_000_000_000
"""A file is held in memory while it is read. This is about five million rows of a bearing log."""
MAX_MAGNITUDE = 1e30
"""Far past any real value, and small enough that its powers stay finite in an estimator."""
FORMULA = re.compile(r"['\s]*[=+\-@]")
"""Text that a spreadsheet would run. It is written behind an apostrophe, which reading takes off."""


@dataclass(frozen=True)
class Table:
    """Columns by name. A number is NaN where its cell is empty, and where an optional column is absent."""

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
        """Columns side by side, (n, len(names)). A row has all of them, or none if they are not required."""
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
    head = list(islice(file, MAX_TITLE_LINES))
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
    """As `read_table`, from the lines `below` a header that the caller has found."""
    names = [name for name in (*numbers, *optional) if name in header.columns]
    columns = [header.columns[name] for name in names]
    lines, values = array("q"), array("d")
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
    """One row's values. `marks` keeps the first line on which each decimal mark was seen."""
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
