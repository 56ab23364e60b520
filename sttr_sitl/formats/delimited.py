"""Splits delimited text: it finds the header with its delimiter and units, and then the rows below it."""

import csv
import re
import unicodedata
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError

SI_UNITS = (
    *("s", "sec", "seconds", "m", "metres", "meters", "rad", "-"),
    *("m/s", "m/sec", "rad/s", "rad/sec", "1/s"),
)
_DEGREES = ("deg", "degrees", "°")
_UNIT = re.compile(r"(.*?)(?:[(\[]([^(\[]*)[)\]])?", re.DOTALL)
_DECORATION = re.compile(r"^[#%]+|[\s_'\"\ufeff\u200b]")
MAX_TITLE_LINES = 200
"""How far down a header is looked for. It is more than any logger's preamble, and keeps a refusal quick."""
_MAX_TITLE_LENGTH = 1_000_000
"""Nor is it looked for past this many characters, since very wide lines are slow to search."""
DELIMITERS = ",;\t| "
_STARTS_AS_NUMBER = re.compile(r"\s*[+\-−]?[.,]?\d")
_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+,\d+\s*")
_FIXED_DECIMALS_ROWS = 100
"""So many rows with one count of decimals are a fixed format, and hardly ever chance."""
_CUT_OFF = "the last row is cut off. Complete it or delete it"
_OPEN_QUOTE = "a quotation mark is never closed"


def name_and_unit(cell: str) -> tuple[str, str]:
    """Split a header's cell into its name and unit, without case or spaces: `P x (m)` is `("px", "m")`."""
    match = _UNIT.fullmatch(_DECORATION.sub("", unicodedata.normalize("NFKC", cell).casefold()))
    assert match is not None
    return match[1], match[2] or ""


def fits(column: str, unit: str) -> bool:
    """Whether `column` may be labelled with `unit`. Only a name that says so is in degrees."""
    return unit in ("", *(_DEGREES if column.endswith("_deg") else SI_UNITS))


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
    """Yield the cells of each row. Runs of spaces count as one delimiter."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def read_head(file: Iterator[str]) -> list[str]:
    """Take the lines in which a header is looked for. The rest stay in `file`."""
    head = []
    length = 0
    for line in islice(file, MAX_TITLE_LINES):
        head.append(line)
        length += len(line)
        if length > _MAX_TITLE_LENGTH:
            break
    return head


def find_header(path: Path, head: Sequence[str], required: Sequence[str], optional: Sequence[str]) -> Header:
    """Find the line above the data that names the most columns, since a title may name some too."""
    wanted = (*required, *optional)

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
    """Give the line without a byte-order mark or surrounding space."""
    return line.lstrip("\ufeff").strip()


def cells_of(line: str, delimiter: str) -> list[str]:
    """Give one line's cells, or none if it cannot be split."""
    try:
        return next(split([line], delimiter), [])
    except csv.Error:
        return []


def is_data(line: str, delimiter: str) -> bool:
    """Whether the line holds a number and is no comment."""
    return not line.startswith(("#", "%")) and any(map(_STARTS_AS_NUMBER.match, cells_of(line, delimiter)))


def _labelled(name: str, labels: Sequence[tuple[str, str]]) -> dict[int, str]:
    """Find the columns called `name`, with their units. `yaw (deg)` is `yaw_deg`."""
    key = name_and_unit(name)[0]
    stem = key.removesuffix("deg")
    return {i: unit for i, (label, unit) in enumerate(labels) if label == key or (label == stem and unit)}


def _columns(cells: list[str], wanted: Sequence[str]) -> dict[str, int]:
    """Find the first column of each name, in whatever unit."""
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


def data_rows(path: Path, file: Iterator[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with its line, padded to the header's width. Blank rows and headers are skipped."""
    line = header.line
    raw = ""
    width = len(header.cells)
    delimiter = header.delimiter
    named = max(index for index, cell in enumerate(header.cells) if cell.strip()) + 1
    endings: deque[str] = deque(maxlen=_FIXED_DECIMALS_ROWS)

    def counted() -> Iterator[str]:
        nonlocal line, raw
        for raw in file:
            line += 1
            yield "\n" if bare(raw) in header.text else raw

    def mistake(at: int, cause: str) -> InputError:
        return InputError(f"{path}, line {at}: {cause}")

    start = line + 1
    last = line
    first_short = None
    try:
        for row in split(counted(), delimiter):
            first = start
            start = line + 1
            short = len(row) < named
            comment = raw.startswith(("#", "%")) if short else named == 1 and raw.startswith(("# ", "% "))
            if comment or not "".join(row).strip() or [row[0].lstrip("\ufeff"), *row[1:]] == header.cells:
                continue
            if line > first and (short or any(cell.count(delimiter) >= named - 1 for cell in row)):
                raise mistake(first, _OPEN_QUOTE)
            if not raw.endswith("\n") and (short or _lost_digits(row[-1], endings)):
                raise mistake(first, _CUT_OFF)
            # Spaces cannot show an empty cell, so a short row there may have shifted.
            if "".join(row[width:]).strip() or (short and delimiter == " "):
                advice = "Write NaN for no value" if short else f"Quote cells that hold {delimiter!r}"
                raise mistake(first, f"{len(row)} cells, but the header has {width}. {advice}")
            last = first
            first_short = first_short or (first if short else None)
            endings.append(row[-1])
            yield first, row + [""] * (width - len(row))
    except csv.Error as error:
        raise mistake(start, f"{_OPEN_QUOTE}, or a cell is huge") from error
    # Some programs leave out trailing empty cells, but not in the last row alone.
    if first_short == last:
        raise mistake(last, _CUT_OFF)


def _lost_digits(cell: str, earlier: deque[str]) -> bool:
    """Whether a number has fewer decimals than the fixed count that a long run of rows above it has."""

    def decimals(text: str) -> int:
        found = re.fullmatch(r"\s*[+-]?\d+[.,](\d+)", text)
        return len(found[1]) if found else 0

    counts = {decimals(text) for text in earlier if text}
    return len(earlier) == earlier.maxlen and len(counts) == 1 and cell != "" and decimals(cell) < min(counts)
