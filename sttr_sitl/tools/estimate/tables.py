"""Terminal tables of accuracy and of radio links."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple

from rich import box
from rich.table import Column, Table

from sttr_sitl.config.text import printable
from sttr_sitl.results.errors import Accuracy
from sttr_sitl.sim.radio import LinkCounts

MAX_LINKS_SHOWN = 30
"""All the links of six observers."""


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Table:
    """The first `text_columns` are set left, and the figures after them right."""
    columns = [
        Column(header, justify="left" if index < text_columns else "right", overflow="fold")
        for index, header in enumerate(headers)
    ]
    made = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows:
        made.add_row(*map(printable, row))
    return made


def accuracy_table(rows: Mapping[str, Accuracy]) -> Table:
    headers = ("", "Position\nRMSE m", "Velocity\nRMSE m/s", "Lag\ns", "Median\nm", "Median\nm/s")
    cells = ([name, *("-" if x is None else f"{x:.3f}" for x in astuple(row))] for name, row in rows.items())
    return table(headers, cells)


def link_table(counts: Mapping[tuple[str, str], LinkCounts]) -> Table:
    """The links that lost or delayed most, and the totals over all."""
    worst = sorted(counts, key=lambda pair: -counts[pair].lost - counts[pair].late - counts[pair].rejected)
    worst = worst[:MAX_LINKS_SHOWN]
    rows = [[*pair, *map(str, astuple(counts[pair]))] for pair in sorted(worst)]
    totals = [str(sum(column)) for column in zip(*map(astuple, counts.values()), strict=True)]
    return table(
        ("From", "To", "Sent", "Lost", "Late", "Rejected", "Bytes"), [*rows, ["all", "all", *totals]], 2
    )
