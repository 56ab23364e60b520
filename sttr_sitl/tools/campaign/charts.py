"""The page's charts, as Plotly's figures. They hold counts, so their size does not grow with the runs."""

import html
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from sttr_sitl.config.text import printable
from sttr_sitl.tools.campaign.effects import ESTIMATOR, Effect
from sttr_sitl.tools.campaign.outcome import Outcome
from sttr_sitl.tools.campaign.plan import Plan
from sttr_sitl.tools.campaign.verdict import Requirement, Tally

Figure = dict[str, Any]
_COLOURS = ("#1f6fb5", "#e07b16", "#7b4fb0", "#12897f", "#a8577e", "#6b7280")
_STATUS_COLOURS = {"passed": "#5fb582", "failed": "#c0262d"}
_BARS = 24
"""Bins in a histogram. More show more detail, but leave few runs in each."""
_LOG_SPREAD = 50
"""A metric whose largest value is this many times its smallest gets a logarithmic axis."""
_LIMIT_LINE = {"type": "line", "line": {"color": "#1c2430", "width": 1, "dash": "dash"}}


def pass_rate_chart(plan: Plan, effect: Effect, requirement: Requirement) -> Figure:
    """The pass rate and its bounds against one setting, with a line for each estimator in the grid."""
    split = effect.key != ESTIMATOR
    series: dict[str, list[tuple[float | str, str, Tally]]] = defaultdict(list)
    for level in effect.levels:
        groups = defaultdict(list)
        for outcome in sorted(level.outcomes, key=lambda each: each.index % len(plan.cells)):
            cell = plan.cells[outcome.index % len(plan.cells)]
            groups[cell.get(ESTIMATOR, "") if split else ""].append(outcome)
        for name, outcomes in groups.items():
            series[name].append((level.at, level.label, Tally.of(outcomes)))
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
