"""Splitting the lines below a header into rows, and noticing rows that are broken or cut off."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.header import Header, bare, split

_FIXED_DECIMALS_ROWS = 100
"""So many rows with one count of decimals are a fixed format, and hardly ever chance."""
_CUT_OFF = "the last row is cut off. Complete it or delete it"
_OPEN_QUOTE = "a quotation mark is never closed"


def data_rows(path: Path, file: Iterator[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line, padded to the header's width. Blank rows and repeated headers are skipped."""
    line, raw, width, delimiter = header.line, "", len(header.cells), header.delimiter
    named = max(index for index, cell in enumerate(header.cells) if cell.strip()) + 1
    endings: deque[str] = deque(maxlen=_FIXED_DECIMALS_ROWS)

    def counted() -> Iterator[str]:
        nonlocal line, raw
        for raw in file:
            line += 1
            yield "\n" if bare(raw) in header.text else raw

    def mistake(at: int, cause: str) -> InputError:
        return InputError(f"{path}, line {at}: {cause}")

    start, last, first_short = line + 1, line, None
    try:
        for row in split(counted(), delimiter):
            first, start, short = start, line + 1, len(row) < named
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
            last, first_short = first, first_short or (first if short else None)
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
