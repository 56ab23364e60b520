"""A campaign's tables as CSV and LaTeX, and the figures of its comparisons as SVG."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from sttr_sitl.config.text import printable
from sttr_sitl.recording.folder import whole_file
from sttr_sitl.results.report.tables import Entry, ReportTable, as_csv, latex
from sttr_sitl.results.summary import figure
from sttr_sitl.tools.campaign.answer import Answer
from sttr_sitl.tools.campaign.axes import spelled
from sttr_sitl.tools.campaign.comparison import PASS_RATE, SIGNIFICANCE_LEVEL, Difference, PairedComparison
from sttr_sitl.tools.campaign.effects import Effect
from sttr_sitl.tools.campaign.plan import Plan
from sttr_sitl.tools.campaign.store import EXPORT

MOST_SHOWN = 30
"""A figure, the page and the terminal show this many comparisons. The exported tables have them all."""
CONFIDENCE = f"{1 - SIGNIFICANCE_LEVEL:.0%}"
_MOST_DOTS = 100
"""A figure shows this many of a comparison's pairs. More only hide each other."""
_MOST_TICKS = 6


def write_export(folder: Path, tables: Sequence[ReportTable], figures: Mapping[str, str]) -> None:
    """Write each table that has rows, and each SVG of `figures`, into the campaign's folder for them."""
    folder = folder / EXPORT
    folder.mkdir(exist_ok=True)
    for table in (table for table in tables if table.rows):
        with whole_file(folder / f"{table.name}.csv") as file:
            file.write(as_csv(table))
        with whole_file(folder / f"{table.name}.tex") as file:
            file.write(latex(table))
    for metric, svg in figures.items():
        with whole_file(folder / f"difference-{metric}.svg") as file:
            file.write(svg)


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
