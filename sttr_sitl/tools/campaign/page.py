"""A campaign's `report.html`: one page, which needs no network.

Its charts are Plotly's figures. They hold counts, so their size does not grow with the runs.
"""

import html
import itertools
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from sttr_sitl.config.text import printable
from sttr_sitl.recording.folder import REPORT, whole_file
from sttr_sitl.results import report
from sttr_sitl.results.report.tables import ReportTable
from sttr_sitl.results.summary import figure
from sttr_sitl.scenario.load import dump_scenario
from sttr_sitl.scenario.metrics import describe
from sttr_sitl.tools.campaign import export
from sttr_sitl.tools.campaign.answer import Answer
from sttr_sitl.tools.campaign.comparison import SIGNIFICANCE_LEVEL, comparisons
from sttr_sitl.tools.campaign.effects import ESTIMATOR, Effect, effects
from sttr_sitl.tools.campaign.job import Outcome, RunStatus
from sttr_sitl.tools.campaign.plan import Plan, label
from sttr_sitl.tools.campaign.store import run_folder
from sttr_sitl.tools.campaign.verdict import Requirement, RunCounts

_LISTED_RUNS = 10
"""How many of the worst runs, the errors and a comparison's failures the page lists. CSV files have all."""
_PERCENTILES = (0, 5, 50, 95, 100)
Figure = dict[str, Any]
_COLOURS = ("#1f6fb5", "#e07b16", "#7b4fb0", "#12897f", "#a8577e", "#6b7280")
_STATUS_COLOURS = {RunStatus.PASSED: "#5fb582", RunStatus.FAILED: "#c0262d"}
_BARS = 24
"""Bins in a histogram. More show more detail, but leave few runs in each."""
_LOG_SPREAD = 50
"""A metric whose largest value is this many times its smallest gets a logarithmic axis."""
_LIMIT_LINE = {"type": "line", "line": {"color": "#1c2430", "width": 1, "dash": "dash"}}


def write_page(folder: Path, plan: Plan, answer: Answer, outcomes: Mapping[int, Outcome]) -> None:
    """Write the report of the runs so far, and export its tables and the figures of its comparisons."""
    finished = [outcomes[index] for index in sorted(outcomes) if outcomes[index].status != RunStatus.ERROR]
    errors = [outcomes[index] for index in sorted(outcomes) if outcomes[index].status == RunStatus.ERROR]
    worst = sorted(finished, key=lambda outcome: outcome.rank)[:_LISTED_RUNS]
    ranked = effects(plan, finished)
    metrics = _distributions(plan, finished)
    compared = comparisons(plan, outcomes)
    figures = export.difference_figures(compared)
    tables = [
        export.pass_rate_table(plan, answer),
        export.driver_table(ranked),
        export.difference_table(compared),
        export.failure_table(plan, compared),
        _metric_table(metrics),
    ]
    export.write_export(folder, tables, figures)
    page = _template().generate(
        plan=plan,
        answer=answer,
        effects=ranked,
        rate_charts=[pass_rate_chart(plan, effect, answer.requirement) for effect in ranked],
        comparisons=compared,
        most_shown=export.MOST_SHOWN,
        interval_confidence=export.CONFIDENCE,
        difference_figures=figures,
        exported=[table.name for table in tables if table.rows],
        most_listed=_LISTED_RUNS,
        failed_gates=Counter(name for outcome in finished for name in outcome.failed_gates).most_common(),
        metrics=metrics,
        worst=[_listing(folder, plan, outcome) for outcome in worst],
        errors=[_listing(folder, plan, outcome) for outcome in errors[:_LISTED_RUNS]],
        scenario_text=dump_scenario(plan.scenario),
        plotly=Markup(get_plotlyjs()),
        chance=SIGNIFICANCE_LEVEL,
    )
    with whole_file(folder / REPORT) as file:
        file.writelines(page)


def _distributions(plan: Plan, finished: Sequence[Outcome]) -> list[dict[str, Any]]:
    """Percentiles and a histogram of each metric, over the runs that have a value for it."""
    gates_vary = any(key.partition(".")[0] == "gates" for key in plan.keys)
    limits = {} if gates_vary else plan.scenario.gates.limits()
    found = []
    for name in dict.fromkeys(name for outcome in finished for name in outcome.metrics):
        known = [outcome for outcome in finished if outcome.metrics.get(name) is not None]
        if known:
            values = np.array([outcome.metrics[name] for outcome in known])
            found.append(
                {
                    "name": name,
                    "label": describe(name).label,
                    "missing": len(finished) - len(known),
                    "percentiles": np.percentile(values, _PERCENTILES).tolist(),
                    "chart": histogram(name, known, limits.get(name)) if np.ptp(values) else None,
                }
            )
    return found


def _metric_table(metrics: Sequence[Mapping[str, Any]]) -> ReportTable:
    header = ["metric", "least", "5%", "median", "95%", "most", "no data"]
    rows = [[metric["name"], *metric["percentiles"], metric["missing"]] for metric in metrics]
    return ReportTable("metrics", header, rows)


def _listing(folder: Path, plan: Plan, outcome: Outcome) -> dict[str, Any]:
    recording = run_folder(outcome.index)
    return {
        "outcome": outcome,
        "command": plan.command(outcome.index, folder),
        "link": next((path for path in (recording / REPORT, recording) if (folder / path).exists()), None),
    }


def _template() -> jinja2.Template:
    styles = Path(report.__file__).parent
    loader = jinja2.FileSystemLoader([Path(__file__).parent, styles])
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"figure": figure, "text": printable, "label": label, "tally": RunCounts.of}
    return environment.get_template("campaign.html.jinja")


def pass_rate_chart(plan: Plan, effect: Effect, requirement: Requirement) -> Figure:
    """The pass rate and its bounds against one setting, with a line for each estimator in the grid."""
    split = effect.key != ESTIMATOR
    series: dict[str, list[tuple[float | str, str, RunCounts]]] = defaultdict(list)
    for level in effect.levels:
        groups = defaultdict(list)
        for outcome in sorted(level.outcomes, key=lambda each: each.index % len(plan.cells)):
            cell = plan.cells[outcome.index % len(plan.cells)]
            groups[cell.get(ESTIMATOR, "") if split else ""].append(outcome)
        for name, outcomes in groups.items():
            series[name].append((level.at, level.label, RunCounts.of(outcomes)))
    named = any(isinstance(level.at, str) for level in effect.levels)
    traces = []
    for (name, points), colour in zip(series.items(), itertools.cycle(_COLOURS)):
        rates = np.array([tally.passed / tally.runs for *_, tally in points])
        low, high = np.transpose([tally.bounds(requirement.confidence) for *_, tally in points])
        bars = {"array": (high - rates).tolist(), "arrayminus": (rates - low).tolist(), "thickness": 1}
        traces.append(
            {
                "name": _text(name),
                "x": [_text(at) if isinstance(at, str) else at for at, *_ in points],
                "y": rates.tolist(),
                "error_y": bars,
                "text": [_text(f"{span}: {tally.passed} of {tally.runs}") for _, span, tally in points],
                "hoverinfo": "text+name",
                "mode": "markers" if named else "lines+markers",
                "marker": {"color": colour, "size": 8},
                "offsetgroup": _text(name),
            }
        )
    required = {"xref": "paper", "x0": 0, "x1": 1, "y0": requirement.rate, "y1": requirement.rate}
    layout = {
        "xaxis": {"type": "category" if named else "linear"},
        "yaxis": {"range": [-0.05, 1.05], "tickformat": ".0%", "tick0": 0, "dtick": 0.25},
        "showlegend": len(traces) > 1,
        "scattermode": "group",
        "scattergap": 0.8,
        "shapes": [_LIMIT_LINE | required] if requirement.rate else [],
    }
    return {"data": traces, "layout": layout}


def histogram(name: str, outcomes: Sequence[Outcome], limit: float | None) -> Figure:
    """A histogram of the metric `name`, stacked by status, with a line at `limit`. Every run must have it."""
    values = np.array([outcome.metrics[name] for outcome in outcomes], float)
    statuses = np.array([outcome.status for outcome in outcomes])
    logarithmic = values.max() > _LOG_SPREAD * values.min() > 0
    scaled = np.log10(values) if logarithmic else values
    edges = np.histogram_bin_edges(scaled if np.ptp(scaled) > 1e-9 else scaled[:1], _BARS)
    ends = 10**edges if logarithmic else edges
    traces = [
        {
            "type": "bar",
            "name": status,
            "x": ends[:-1].tolist(),
            "width": np.diff(ends).tolist(),
            "offset": 0,
            "y": np.histogram(scaled[statuses == status], edges)[0].tolist(),
            "hoverinfo": "y+name",
            "marker": {"color": colour},
        }
        for status, colour in _STATUS_COLOURS.items()
    ]
    gate = {"yref": "paper", "y0": 0, "y1": 1, "x0": limit, "x1": limit}
    layout = {
        "xaxis": {"type": "log", "dtick": 1} if logarithmic else {},
        "yaxis": {"tickformat": ",d", "tickmode": "auto", "nticks": 3},
        "barmode": "stack",
        "showlegend": False,
        "shapes": [] if limit is None or (logarithmic and limit <= 0) else [_LIMIT_LINE | gate],
    }
    return {"data": traces, "layout": layout}


def _text(text: str) -> str:
    """Escape a label, since Plotly reads some HTML in it."""
    return html.escape(printable(text), quote=False)
