"""Building `report.html` from an onboard program's own folder, which has no truth."""

import math
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from sttr_sitl.onboard.log import Health, Log, OnboardPeriod
from sttr_sitl.recording.folder import ONBOARD
from sttr_sitl.results.field_flight import RecordedOrder
from sttr_sitl.results.report.html import write_page
from sttr_sitl.results.report.series import drawn
from sttr_sitl.results.report.timeline import States, recorded_order_spans
from sttr_sitl.results.report.video import Video
from sttr_sitl.results.summary import Summary
from sttr_sitl.results.trace import Trace

_CONTROL_ROW = "control"
_ROW = np.dtype(
    [
        *[(name, float) for name in ("t", "latency_s", "frame_age_s")],
        *[(name, float, 3) for name in ("position", "estimate")],
        *[(name, bool) for name in ("flying", "following", "trusted")],
    ]
)
_NOWHERE = np.full(3, math.nan)


def write_onboard_report(folder: Path) -> Summary:
    """Write the report and nothing else."""
    log = Log(folder)
    states = States()
    rows = bytearray()
    health = None
    orders: list[RecordedOrder] = []
    name = log.settings.name
    rate_hz = log.settings.camera.rate_hz
    for period in log.periods(pixels=False):
        output = period.output
        health = period.health
        states.note(
            period.sensors.t, {_CONTROL_ROW: (health.control, ""), name: (output.state, output.reason)}
        )
        rows += _row(period)
        orders += orders_in(period, name)
    trace = np.frombuffer(rows, _ROW)
    summary = _summary(folder, log, trace, health)
    with tempfile.TemporaryFile() as file:
        with closing(Video(file, log.camera, rate_hz, np.ptp(trace["t"]) + 1 if rows else 1, 1)) as video:
            for period in log.periods(pixels=False):
                if (frame := period.sensors.frame) is not None:
                    video.add(frame.t, frame.jpeg, period.output)
        write_page(
            "onboard.html.jinja",
            ("onboard_charts.js",),
            summary,
            [*states.spans(), *recorded_order_spans(orders)],
            {name: video} if video.frames else {},
            _data(log, trace) if rows else None,
            settings_text=log.settings.recorded(),
        )
    return summary


def orders_in(period: OnboardPeriod, name: str) -> list[RecordedOrder]:
    """Return the orders that the observer `name` took in during a period, on its own clock."""
    return [
        RecordedOrder(period.sensors.t, name, str(each.command), str(each.answer), each.automatic)
        for each in period.receipts
    ]


def _row(period: OnboardPeriod) -> bytes:
    output = period.output
    health = period.health
    trusted = output.estimate is not None and output.estimate.trusted
    times = [math.nan if each is None else each for each in (health.latency_s, health.frame_age_s)]
    own = period.sensors.odometry.position if output.position is None else output.position
    target = output.estimate.position if output.estimate is not None and trusted else _NOWHERE
    flying = health.control == "flying" and output.state not in ("takeoff", "return", "land")
    row = period.sensors.t, *times, own, target, flying, output.state == "follow", trusted
    return np.array(row, _ROW).tobytes()


def _summary(folder: Path, log: Log, trace: Trace, health: Health | None) -> Summary:
    """Its metrics cover the time in which the program flew the vehicle, between take-off and landing."""
    flown = trace[trace["flying"]]
    latencies_s = flown["latency_s"][np.isfinite(flown["latency_s"])]
    metrics = {
        "following_fraction": float(flown["following"].mean()) if len(flown) else None,
        "trusted_fraction": float(flown["trusted"].mean()) if len(flown) else None,
        "frame_to_setpoint_s": float(np.percentile(latencies_s, 99)) if len(latencies_s) else None,
        "dropped_frame_fraction": health.dropped / health.frames if health and health.frames else None,
    }
    warnings = [] if log.complete else ["The recording is cut off: the program was killed, or still runs."]
    warnings += [
        f"Datagrams dropped as {cause}: {n}." for cause, n in (health.rejects if health else {}).items()
    ]
    return Summary(
        name=log.settings.name,
        sim=ONBOARD,
        seed=0,
        passed=True,
        error=None,
        gates=(),
        pursuit_s=None,
        metrics=metrics,
        versions=log.notes.get("versions", {}),
        replay_of=log.notes.get("replay", {}).get("of"),
        folder=folder,
        warnings=tuple(warnings),
    )


def _data(log: Log, trace: Trace) -> dict[str, Any]:
    settings = log.settings
    return {
        "observers": [settings.name],
        "rows": [_CONTROL_ROW, settings.name],
        "flight": trace["t"][[0, -1]].tolist(),
        "standoff": settings.pursuit.standoff_m,
        "period": 1 / settings.camera.rate_hz,
        "imageSize": (log.camera.width, log.camera.height),
        "t": drawn(trace["t"]),
        "position": drawn(trace["position"]),
        "estimate": drawn(trace["estimate"]),
        "distance": drawn(np.linalg.norm(trace["estimate"] - trace["position"], axis=1), np.fmin),
        "latency": drawn(1000 * trace["latency_s"], np.fmax),
        "frameAge": drawn(1000 * trace["frame_age_s"], np.fmax),
    }
