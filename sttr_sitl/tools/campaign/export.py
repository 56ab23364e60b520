"""A campaign's tables as CSV and LaTeX, and the figures of its comparisons as SVG."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from sttr_sitl.config.text import printable
from sttr_sitl.formats.logs import as_text
from sttr_sitl.recording.folder import whole_file
from sttr_sitl.results.summary import figure
from sttr_sitl.tools.campaign.answer import Answer
from sttr_sitl.tools.campaign.axes import spelled
from sttr_sitl.tools.campaign.comparison import PASS_RATE, SIGNIFICANCE_LEVEL, Difference, PairedComparison
from sttr_sitl.tools.campaign.effects import Effect
from sttr_sitl.tools.campaign.plan import Plan
from sttr_sitl.tools.campaign.store import EXPORT

Entry = str | int | float | None
"""One cell of a table. None is an empty one."""
MOST_SHOWN = 30
"""A figure, the page and the terminal show this many comparisons. The exported tables have them all."""
CONFIDENCE = f"{1 - SIGNIFICANCE_LEVEL:.0%}"
_MOST_DOTS = 100
"""A figure shows this many of a comparison's pairs. More only hide each other."""
_MOST_TICKS = 6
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
}


@dataclass(frozen=True)
class ReportTable:
    """A table of the report. `name` is the stem of its files."""

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[Entry]]


def write_export(folder: Path, tables: Sequence[ReportTable], figures: Mapping[str, str]) -> None:
    """Write each table that has rows, and each SVG of `figures`, into the campaign's folder for them."""
    folder = folder / EXPORT
    folder.mkdir(exist_ok=True)
    for table in (table for table in tables if table.rows):
        with whole_file(folder / f"{table.name}.csv") as file:
            rows = (map(_csv_entry, row) for row in (table.header, *table.rows))
            csv.writer(file, lineterminator="\n").writerows(rows)
        with whole_file(folder / f"{table.name}.tex") as file:
            file.write(latex(table))
    for metric, svg in figures.items():
        with whole_file(folder / f"difference-{metric}.svg") as file:
            file.write(svg)


def _csv_entry(entry: Entry) -> Entry:
    return printable(as_text(entry)) if isinstance(entry, str) else entry


def latex(table: ReportTable) -> str:
    """Return the table as a `tabular` that needs no package. Numbers have four digits."""
    columns = zip(*table.rows, strict=True)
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


def pass_rate_table(plan: Plan, answer: Answer) -> ReportTable:
    """Return each combination's counts, the bounds on its pass rate, and its answer."""
    header = [*(axis.key for axis in plan.axes), "passed", "failed", "errors", "low", "high", "answer"]
    rows: list[list[Entry]] = [
        [
            *(value if type(value) in (int, float) else spelled(value) for value in cell.settings.values()),
            *(cell.tally.passed, cell.tally.failed, cell.tally.errors),
            *cell.bounds,
            cell.verdict,
        ]
        for cell in answer.cells
    ]
    return ReportTable("pass-rates", header, rows)


def driver_table(effects: Sequence[Effect]) -> ReportTable:
    """Return how much of the failing each varied setting explains."""
    rows: list[list[Entry]] = [[each.key, each.share, each.p_value, each.worst.label] for each in effects]
    return ReportTable("drivers", ["setting", "share", "p value", "worst at"], rows)


def difference_table(comparisons: Sequence[PairedComparison]) -> ReportTable:
    """Return a row for each metric of each comparison."""
    header = [
        "comparison",
        "metric",
        "pairs",
        "baseline",
        "variant",
        "difference",
        "low",
        "high",
        "conclusion",
    ]
    rows: list[list[Entry]] = [
        [
            comparison.title,
            each.metric,
            len(each.values),
            *each.values.mean(axis=0).tolist(),
            each.mean,
            *(each.interval or (None, None)),
            each.conclusion,
        ]
        for comparison in comparisons
        for each in comparison.differences
    ]
    return ReportTable("differences", header, rows)


def failure_table(plan: Plan, comparisons: Sequence[PairedComparison]) -> ReportTable:
    """Return a row for each pair of flights in which either did not pass."""
    header = ["comparison", "seed", "baseline run", "baseline", "variant run", "variant"]
    rows: list[list[Entry]] = [
        [comparison.title, plan.run(base.index).seed, base.index, base.result, other.index, other.result]
        for comparison in comparisons
        for base, other in comparison.failures
    ]
    return ReportTable("failed-flights", header, rows)


def difference_figures(comparisons: Sequence[PairedComparison]) -> dict[str, Markup]:
    """Return an SVG for each metric. Each comparison is a row of its pairs, their mean and its interval."""
    by_metric: dict[str, list[tuple[str, Difference]]] = {}
    for comparison in comparisons[:MOST_SHOWN]:
        for difference in comparison.differences:
            by_metric.setdefault(difference.metric, []).append((comparison.title, difference))
    source = files(__package__).joinpath("difference.svg.jinja").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    return {metric: Markup(template.render(_figure(metric, rows))) for metric, rows in by_metric.items()}


def _figure(metric: str, rows: Sequence[tuple[str, Difference]]) -> dict[str, Any]:
    """Return what the template draws. A place is a share of the axis, from 0 at the left to 1."""
    dots: list[list[float]] = [
        [] if metric == PASS_RATE else each.differences[:_MOST_DOTS].tolist() for _, each in rows
    ]
    marks = [[each.mean, *(each.interval or ())] for _, each in rows]
    ticks = _ticks([0.0, *(value for row in (*dots, *marks) for value in row)])

    def places(values: Sequence[float]) -> list[float]:
        return [(value - ticks[0]) / (ticks[-1] - ticks[0]) for value in values]

    return {
        "metric": metric,
        "confidence": CONFIDENCE,
        "better": "higher" if rows[0][1].higher_is_better else "lower",
        "zero": places([0.0])[0],
        "ticks": zip(places(ticks), map(figure, ticks), strict=True),
        "rows": [
            {
                "title": printable(title),
                "conclusion": each.conclusion,
                "dots": places(dot),
                "marks": places(mark),
            }
            for (title, each), dot, mark in zip(rows, dots, marks, strict=True)
        ],
    }


def _ticks(values: Sequence[float]) -> list[float]:
    """Return round, evenly spaced numbers that span the values."""
    low, high = (min(values), max(values)) if np.ptp(values) else (-1.0, 1.0)
    least_step = (high - low) / (_MOST_TICKS - 1)
    decade = 10 ** np.floor(np.log10(least_step))
    step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= least_step)
    return [float(count * step) for count in range(int(np.floor(low / step)), int(np.ceil(high / step)) + 1)]
