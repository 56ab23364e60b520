"""The paper's figures and the study's tables, as one page that needs no network, and as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from importlib.resources import files

import jinja2
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs
from plotly.subplots import make_subplots

from sttr_sitl.core.stamped import Array
from sttr_sitl.results.report.tables import ReportTable, download_links
from sttr_sitl.tools.estimate.draws import Draws
from sttr_sitl.tools.paper import findings
from sttr_sitl.tools.paper.study import Result, Study

_COLOURS = {
    "ckf": "#999999",
    "cikf": "#E69F00",
    "cmkf": "#CC79A7",
    "stt": "#56B4E9",
    "stt-r": "#D55E00",
    "range-aware": "#009E73",
}
_SHOWN_AT_FIRST = ("stt", "stt-r", "range-aware")
_PANELS = (
    ("One layout from above", "east, m", "north, m"),
    ("Its first observer's east velocity", "t, s", "m/s"),
    ("Its first observer's north velocity", "t, s", "m/s"),
    ("Position RMSE over all layouts", "t, s", "m"),
    ("Velocity RMSE over all layouts", "t, s", "m/s"),
)
_CELLS = ((1, 1), (1, 2), (2, 2), (3, 1), (3, 2))


def figure(draws: Draws, results: Mapping[str, Result]) -> go.Figure:
    """Paths, velocities and errors of every estimator on one of the paper's two paths."""
    specs: list[list[dict[str, int] | None]] = [[{"rowspan": 2}, {}], [None, {}], [{}, {}]]
    made = make_subplots(
        3, 2, specs=specs, subplot_titles=[title for title, *_ in _PANELS], vertical_spacing=0.11
    )

    def draw(
        panel: int, x: Array, y: Array, name: str, line: Mapping[str, object], shown: bool = True
    ) -> None:
        first = all(trace.name != name for trace in made.data)
        trace = go.Scatter(
            x=x.round(2), y=y.round(2), name=name, legendgroup=name, showlegend=first, line=line
        )
        made.add_trace(trace.update(mode="lines", visible=shown or "legendonly"), *_CELLS[panel])

    def draw_state(states: Array, name: str, line: Mapping[str, object], shown: bool = True) -> None:
        draw(0, states[:, 0], states[:, 1], name, line, shown)
        for panel in (1, 2):
            draw(panel, draws.times, states[:, 2 + panel], name, line, shown)

    for circle in draws.position[0].swapaxes(0, 1):
        draw(0, circle[:, 0], circle[:, 1], "observers", {"color": "#d5d5d5", "width": 1})
    for name, colour in _COLOURS.items():
        line = {"color": colour, "width": 1.3}
        shown = name in _SHOWN_AT_FIRST
        draw_state(results[name].example, name, line, shown)
        for panel, errors in enumerate(results[name].rmse_in_time.T, start=3):
            draw(panel, draws.times, errors, name, line, shown)
    draw_state(draws.truth[0], "truth", {"color": "black", "width": 1.5, "dash": "dot"})

    for (row, column), (_, x_title, y_title) in zip(_CELLS, _PANELS, strict=True):
        made.update_xaxes(title_text=x_title, title_standoff=2, row=row, col=column)
        made.update_yaxes(title_text=y_title, row=row, col=column)
    made.update_yaxes(scaleanchor="x", row=1, col=1)
    made.update_yaxes(rangemode="tozero", row=3)
    legend = {"orientation": "h", "y": 1.1}
    return made.update_layout(
        template="plotly_white", height=860, legend=legend, margin={"l": 50, "r": 10, "b": 40}
    )


def page(study: Study, draws: Mapping[str, Draws], seed: int) -> str:
    """The report, as HTML."""
    template = files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8")
    plots = {
        path: figure(draws[path], results).to_html(
            full_html=False,
            include_plotlyjs=False,
            div_id=path,
            config={"displaylogo": False, "toImageButtonOptions": {"format": "svg", "filename": path}},
        )
        for path, results in study.items()
    }
    return jinja2.Template(template, autoescape=True).render(
        layouts=len(next(iter(draws.values())).truth),
        seed=seed,
        tables={title: _table(title, rows) for title, rows in findings.tables(study).items()},
        download_links=download_links,
        notes=findings.notes(study),
        plots=plots,
        plotly=get_plotlyjs(),
    )


def _table(title: str, rows: Sequence[Sequence[str]]) -> ReportTable:
    """Make a table whose files are named after the first words of its title."""
    return ReportTable(title.partition(",")[0].lower().replace(" ", "-"), rows[0], rows[1:])


def spreadsheet(study: Study) -> str:
    """Each estimator's figures and intervals on each path, as CSV."""
    text = io.StringIO()
    write = csv.writer(text, lineterminator="\n").writerow
    names = ("position_rmse_m", "velocity_rmse_m_s", "velocity_lag_s")
    write(
        [
            "path",
            "estimator",
            *(name + end for name in names for end in ("", "_low", "_high")),
            "floats",
            "bytes",
        ]
    )
    for path, results in study.items():
        for label, result in results.items():
            values = [f"{value:.4f}" for each in findings.figures(result) for value in astuple(each)]
            write([path, label, *values, *findings.message_size(result)])
    return text.getvalue()
