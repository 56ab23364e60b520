"""Finding a table's header line, its delimiter and its columns."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.units import fits, name_and_unit

MAX_TITLE_LINES = 200
"""How far down a header is looked for. It is more than any logger's preamble, and keeps a refusal quick."""
DELIMITERS = ",;\t| "
_STARTS_AS_NUMBER = re.compile(r"\s*[+\-−]?[.,]?\d")
_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+,\d+\s*")


@dataclass(frozen=True)
class Header:
    """A table's header line, whose number counts from 1."""

    line: int
    delimiter: str
    cells: list[str]
    columns: dict[str, int]
    """Where each wanted column is, for those that the file has."""
    text: frozenset[str] = frozenset()
    """This line and the title above it, which come again where files were joined."""


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The cells of each row. Runs of spaces count as one delimiter."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_header(path: Path, lines: Iterable[str], required: Sequence[str], optional: Sequence[str]) -> Header:
    """Find the line above the data that names the most columns, since a title may name some too."""
    head, wanted = list(islice(lines, MAX_TITLE_LINES)), (*required, *optional)

    def merit(header: Header) -> tuple[int, int, int]:
        return sum(name in header.columns for name in required), len(header.columns), -len(header.cells)

    best = Header(0, ",", [], {})
    missing = list(required)
    for number, line in enumerate(head, start=1):
        if not missing and is_data(line, best.delimiter):
            break
        for delimiter in DELIMITERS:
            cells = cells_of(line.lstrip("#% "), delimiter)
            best = max(best, Header(number, delimiter, cells, _columns(cells, wanted)), key=merit)
        missing = [name for name in required if name not in best.columns]
    needed = f"It needs {','.join(required)}, in SI units"
    if len(missing) == len(required):
        raise InputError(f"{path}: found no header line. {needed}")
    place = f"{path}, line {best.line}"
    if missing:
        shown = quoted(head[best.line - 1].strip())
        raise InputError(f"{place}: the header {shown} lacks {', '.join(missing)}. {needed}")
    columns = {name: _usable_column(place, name, best.cells) for name in best.columns}
    if len(best.cells) == 1 and any(map(_DECIMAL_COMMA.fullmatch, head[best.line :])):
        best = replace(best, delimiter=";")
    return replace(best, columns=columns, text=frozenset(filter(None, map(bare, head[: best.line]))))


def bare(line: str) -> str:
    """The line without a byte-order mark or surrounding space."""
    return line.lstrip("\ufeff").strip()


def cells_of(line: str, delimiter: str) -> list[str]:
    """One line's cells, or none if it cannot be split."""
    try:
        return next(split([line], delimiter), [])
    except csv.Error:
        return []


def is_data(line: str, delimiter: str) -> bool:
    """Whether the line holds a number and is no comment."""
    return not line.startswith(("#", "%")) and any(map(_STARTS_AS_NUMBER.match, cells_of(line, delimiter)))


def _labelled(name: str, labels: Sequence[tuple[str, str]]) -> dict[int, str]:
    """The columns called `name`, with their units. `yaw (deg)` is `yaw_deg`."""
    key = name_and_unit(name)[0]
    stem = key.removesuffix("deg")
    return {i: unit for i, (label, unit) in enumerate(labels) if label == key or (label == stem and unit)}


def _columns(cells: list[str], wanted: Sequence[str]) -> dict[str, int]:
    """The first column of each name, in whatever unit."""
    labels = [name_and_unit(cell) for cell in cells]
    return {name: min(found) for name in wanted if (found := _labelled(name, labels))}


def _usable_column(place: str, name: str, cells: list[str]) -> int:
    units = _labelled(name, [name_and_unit(cell) for cell in cells])
    usable = [index for index, unit in units.items() if fits(name, unit)]
    if len(usable) > 1:
        raise InputError(f"{place}: two columns are named {name}")
    if not usable:
        needed = "degrees" if name.endswith("_deg") else "SI units"
        raise InputError(f"{place}: {quoted(cells[min(units)])} should be in {needed}")
    return usable[0]
