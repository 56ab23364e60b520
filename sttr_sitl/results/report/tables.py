"""A table of any report, and its forms as CSV and as LaTeX."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import quote

from markupsafe import Markup

from sttr_sitl.config.text import printable
from sttr_sitl.formats.logs import as_text
from sttr_sitl.results.summary import figure

Entry = str | int | float | None
"""One cell of a table. None is an empty one."""
_LATEX_ESCAPES = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, the line break before them would take these as its arguments.
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
    # pdfLaTeX has no such letters in text.
    "→": r"$\rightarrow$",
    "σ": r"$\sigma$",
}


@dataclass(frozen=True)
class ReportTable:
    """A table of the report. `name` is the stem of its files."""

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[Entry]]


def as_csv(table: ReportTable) -> str:
    """Return the table as CSV. Numbers keep all their digits, and a spreadsheet runs no cell."""
    text = io.StringIO()
    rows = (map(_csv_entry, row) for row in (table.header, *table.rows))
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def download_links(table: ReportTable) -> Markup:
    """Return two links that save the table. They hold the files, so the page needs nothing beside it."""
    link = Markup('<a download="{}.{}" href="data:text/plain;charset=utf-8,{}">{}</a>')
    files = (("csv", as_csv(table), "CSV"), ("tex", latex(table), "LaTeX"))
    return Markup(" ").join(link.format(table.name, end, quote(text), label) for end, text, label in files)


def _csv_entry(entry: Entry) -> Entry:
    return printable(as_text(entry)) if isinstance(entry, str) else entry


def latex(table: ReportTable) -> str:
    """Return the table as a `tabular` that needs no package. Numbers have four digits."""
    columns = zip(*(table.rows or [table.header]), strict=True)
    alignment = "".join("l" if any(isinstance(entry, str) for entry in column) else "r" for column in columns)
    header, *rows = (" & ".join(map(_latex_entry, row)) + r" \\" for row in (table.header, *table.rows))
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline", *rows, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _latex_entry(entry: Entry) -> str:
    if isinstance(entry, str):
        return printable(entry).translate(str.maketrans(_LATEX_ESCAPES))
    if entry is None:
        return ""
    digits = str(entry) if isinstance(entry, int) else figure(entry)
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", digits) + "$"
