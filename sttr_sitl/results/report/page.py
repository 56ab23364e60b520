"""Building `report.html` from a run folder's recording."""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sttr_sitl.recording.folder import SCENARIO, SUMMARY
from sttr_sitl.results.metrics import Metrics
from sttr_sitl.results.misses import miss_causes
from sttr_sitl.results.report.html import write_page
from sttr_sitl.results.report.series import plot_series
from sttr_sitl.results.report.site_map import site_map
from sttr_sitl.results.report.stills import Stills
from sttr_sitl.results.report.timeline import (
    PHASE_ROW,
    States,
    fault_spans,
    frame_bars,
    recorded_order_spans,
    scripted_order_spans,
)
from sttr_sitl.results.run_recording import Recording
from sttr_sitl.results.summary import Summary, read_summary
from sttr_sitl.results.trace import TraceBuilder, pursuit_span
from sttr_sitl.results.verdict import judge
from sttr_sitl.scenario.load import dump_scenario, load_resolved
from sttr_sitl.scenario.model import Scenario


def write_report(
    folder: Path, summary: Summary | None = None, flown: tuple[Metrics, States] | None = None
) -> Summary:
    """Write the report and nothing else. A folder with no summary is judged from its recording.

    A flight that has just been `flown`, and recorded no frames, is not read back.
    """
    recording = Recording(folder)
    scenario = load_resolved(folder / SCENARIO)
    if summary is None and (folder / SUMMARY).exists():
        summary = read_summary(folder)
    origin = recording.origin
    with ExitStack() as scratch:
        stills = Stills(recording.camera, _moment(summary))
        videos: dict[str, Any] = {}
        if flown is not None and summary is not None:
            metrics, states = flown
        else:
            rows, states, videos = _read(recording, scenario, stills, scratch)
            metrics = Metrics(rows.finish(), scenario, recording.camera, origin.field_flight)
            if summary is None:
                summary = judge(metrics, scenario, origin, recording.ending(), rows.collisions)
                stills = _find_stills(recording, scenario, _moment(summary) if videos else None)
        summary = replace(summary, folder=folder)
        trace = metrics.trace
        spans = states.spans()
        data = None
        if len(trace):
            pursuit = pursuit_span(trace)
            flight = (float(trace["t"][0]), float(trace["t"][-1]))
            spans += fault_spans(scenario, flight, pursuit[0] if pursuit else None)
            spans += scripted_order_spans(scenario, pursuit[0], flight[1]) if pursuit else ()
            spans += recorded_order_spans(origin.field_flight.orders) if origin.field_flight else ()
            data = plot_series(metrics, scenario) | _facts(metrics, scenario, recording, summary)
            data |= {"flight": flight, "pursuit": pursuit}
        write_page(
            "page.html.jinja",
            ("run_charts.js", "paths.js"),
            summary,
            spans,
            videos,
            data,
            scenario=scenario,
            settings_text=dump_scenario(scenario),
            cut_at=None if flown or recording.complete or not data else data["flight"][1],
            stills=stills.pictures(scenario.observers.names),
            has_truth=bool(np.isfinite(trace["target"]).any()),
            has_covariance=bool(np.isfinite(trace["variance"]).any()),
            has_calibration=bool(np.isfinite(trace["pose_error"]).any()),
            has_battery=bool(np.isfinite(trace["battery"]).any()),
        )
    return summary


def _moment(summary: Summary | None) -> float | None:
    """Return when the flight went wrong: the time of its first cause, or else of its first failed gate."""
    if summary is None:
        return None
    moments = [gate.failed_at_s for gate in summary.failed_gates if gate.failed_at_s is not None]
    return summary.cause_times_s[0] if summary.cause_times_s else min(moments, default=None)


def _find_stills(recording: Recording, scenario: Scenario, moment_t: float | None) -> Stills:
    """Read the recording again as far as a moment that was not known the first time."""
    stills = Stills(recording.camera, moment_t)
    for recorded in recording.steps(scenario.observers.names, pixels=False) if moment_t is not None else ():
        stills.add(recorded.step)
        if stills.is_past(recorded.step.t):
            break
    return stills


def _read(
    recording: Recording, scenario: Scenario, stills: Stills, scratch: ExitStack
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
            stills.add(step)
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


def _facts(metrics: Metrics, scenario: Scenario, recording: Recording, summary: Summary) -> dict[str, Any]:
    misses = miss_causes(metrics.trace, scenario, recording.camera)
    return {
        "observers": scenario.observers.names,
        "limits": scenario.gates.limits(),
        "standoff": scenario.pursuit.standoff_m,
        "period": 1 / scenario.camera.rate_hz,
        "imageSize": (recording.camera.width, recording.camera.height),
        "firstFailure": _moment(summary),
        "site": site_map(metrics.trace, scenario, recording.cue),
        "frameBars": frame_bars(metrics, misses, 1 / scenario.camera.rate_hz),
        "rows": (PHASE_ROW, *scenario.observers.names),
    }
