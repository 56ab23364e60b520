"""Building `report.html` from a run folder's recording."""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sttr_sitl.recording.folder import SCENARIO, SUMMARY
from sttr_sitl.results.metrics import Metrics
from sttr_sitl.results.report.html import write_page
from sttr_sitl.results.report.series import plot_series
from sttr_sitl.results.report.timeline import PHASE_ROW, States, fault_spans
from sttr_sitl.results.run_recording import Recording
from sttr_sitl.results.summary import Summary, read_summary
from sttr_sitl.results.trace import TraceBuilder, pursuit_span
from sttr_sitl.results.verdict import judge
from sttr_sitl.scenario.load import dump_scenario, load_resolved
from sttr_sitl.scenario.model import Scenario


def write_report(folder: Path, summary: Summary | None = None) -> Summary:
    """Write the report and nothing else. A folder with no summary is judged from its recording."""
    recording = Recording(folder)
    scenario = load_resolved(folder / SCENARIO)
    if summary is None and (folder / SUMMARY).exists():
        summary = read_summary(folder)
    with ExitStack() as scratch:
        rows, states, videos = _read(recording, scenario, scratch)
        metrics = Metrics(rows.finish(), scenario, recording.camera, recording.origin.field_flight)
        if summary is None:
            judged = judge(metrics, scenario, recording.origin, recording.ending(), rows.collisions)
            summary = replace(judged, folder=folder)
        trace = metrics.trace
        spans = states.spans()
        data = None
        if len(trace):
            pursuit = pursuit_span(trace)
            flight = (float(trace["t"][0]), float(trace["t"][-1]))
            spans += fault_spans(scenario, flight, pursuit[0] if pursuit else None)
            data = plot_series(metrics, scenario) | _facts(scenario, recording, summary)
            data |= {"flight": flight, "pursuit": pursuit}
        write_page(
            "page.html.jinja",
            ("run_charts.js", "paths.js"),
            replace(summary, folder=folder),
            spans,
            videos,
            data,
            scenario=scenario,
            settings_text=dump_scenario(scenario),
            cut_at=None if recording.complete or not data else data["flight"][1],
            has_covariance=bool(np.isfinite(trace["variance"]).any()),
            has_calibration=bool(np.isfinite(trace["pose_error"]).any()),
        )
    return summary


def _read(
    recording: Recording, scenario: Scenario, scratch: ExitStack
) -> tuple[TraceBuilder, States, dict[str, Any]]:
    trace = TraceBuilder(scenario)
    states = States()
    videos: dict[str, Any] = {}
    names = scenario.observers.names
    with ExitStack() as encoding:
        for recorded in recording.steps(names, pixels=False):
            step = recorded.step
            trace.add(step, recorded.wall_s)
            states.add(step)
            for name, sensors in step.sensors.items():
                if sensors.frame is None:
                    continue
                if name not in videos:
                    from sttr_sitl.results.report.video import Video

                    file = scratch.enter_context(tempfile.TemporaryFile())
                    videos[name] = Video(
                        file, recording.camera, scenario.camera.rate_hz, scenario.duration_s, len(names)
                    )
                    encoding.callback(videos[name].close)
                videos[name].add(step.t, sensors.frame.jpeg, step.outputs[name])
    filmed = {name: videos[name] for name in sorted(videos) if videos[name].frames}
    return trace, states, filmed


def _facts(scenario: Scenario, recording: Recording, summary: Summary) -> dict[str, Any]:
    moments = [gate.failed_at_s for gate in summary.failed_gates if gate.failed_at_s is not None]
    return {
        "observers": scenario.observers.names,
        "limits": scenario.gates.limits(),
        "standoff": scenario.pursuit.standoff_m,
        "period": 1 / scenario.camera.rate_hz,
        "imageSize": (recording.camera.width, recording.camera.height),
        "firstFailure": min(moments, default=None),
        "rows": (PHASE_ROW, *scenario.observers.names),
    }
