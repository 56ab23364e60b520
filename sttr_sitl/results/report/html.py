"""Renders a report as one file, with its data, videos and scripts inside."""

import importlib.util
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import msgspec
from markupsafe import Markup

from sttr_sitl.config.text import printable
from sttr_sitl.recording.folder import REPORT, whole_file
from sttr_sitl.results.report.summary_tables import summary_tables
from sttr_sitl.results.report.tables import download_links
from sttr_sitl.results.report.timeline import Span
from sttr_sitl.results.summary import Summary, figure

_HERE = Path(__file__).parent
_MOST_ROWS = 300
"""A longer table is not read. Its files still hold every row."""
_PLOT_OF = {
    "position_rmse_m": "position-error",
    "relative_position_rmse_m": "relative-error",
    "misleading_fraction": "relative-error",
    "limit_conflict_fraction": "separation",
    "rejected_packet_fraction": "links",
    "velocity_rmse_m_s": "velocity-error",
    "velocity_lag_s": "velocity",
    "standoff_rmse_m": "separation",
    "min_separation_m": "separation",
    "min_observer_separation_m": "separation",
    "min_target_distance_m": "separation",
    "min_flight_separation_m": "separation",
    "min_keep_out_distance_m": "paths",
    "min_obstacle_distance_m": "paths",
    "min_fence_distance_m": "paths",
    "min_ceiling_distance_m": "height",
    "landing_error_m": "paths",
    "collisions": "paths",
    "on_target_fraction": "relative-error",
    "tracked_fraction": "timeline",
    "wrong_target_fraction": "timeline",
    "longest_gap_s": "timeline",
    "median_bearing_error_deg": "bearing-error",
    "median_rate_error_deg_s": "rate-error",
    "trusted_fraction": "observability",
    "lost_packet_fraction": "links",
    "late_packet_fraction": "links",
}


def write_page(
    template: str,
    scripts: tuple[str, ...],
    summary: Summary,
    spans: list[Span],
    videos: Mapping[str, Any],
    data: dict[str, Any] | None,
    **values: object,
) -> None:
    """Write the report in the summary's folder. `scripts` draw `data`, which is None if nothing flew."""
    data = data and data | {"spans": spans, "frames": {name: video.frames for name, video in videos.items()}}
    page = _template(template).generate(
        scripts=scripts,
        summary=summary,
        tables=summary_tables(summary, spans),
        timeline_rows=len({span.row for span in spans}),
        most_rows=_MOST_ROWS,
        videos=videos,
        # With no "<" in it, nothing in the data can close its script element.
        data=data and Markup(msgspec.json.encode(data).decode().replace("<", "\\u003c")),
        **values,
    )
    with whole_file(summary.folder / REPORT) as file:
        file.writelines(page)


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": figure, "text": printable, "download_links": download_links}
    environment.filters["plot"] = lambda metric: _PLOT_OF.get(metric.rpartition(".")[2], "timeline")
    environment.globals["asset"] = _asset
    return environment.get_template(name)


def _asset(name: str) -> Markup:
    """A script or style sheet to inline. Plotly's is found without the cost of importing Plotly."""
    folder = _HERE
    if name == "plotly.min.js" and (plotly := importlib.util.find_spec("plotly")) and plotly.origin:
        folder = Path(plotly.origin).parent / "package_data"
    return Markup((folder / name).read_text(encoding="utf-8"))
