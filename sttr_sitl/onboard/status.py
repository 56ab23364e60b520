"""The onboard program's status: a line on the terminal, and the same in `status.json` for other programs."""

import contextlib
import json
import sys
import time
from pathlib import Path
from typing import Any

from sttr_sitl.drivers.vehicle.companion import CompanionLink
from sttr_sitl.onboard.log import Period
from sttr_sitl.recording.folder import whole_file

STATUS = "status.json"
_EVERY_S = 1.0
"""As often as a person can read it. A change of state is shown at once."""


class StatusLine:
    """Sums up the periods since it was last shown."""

    def __init__(self, name: str, folder: Path, autopilot: CompanionLink) -> None:
        self._name = name
        self._path = folder / STATUS
        self._autopilot = autopilot
        self._last: Period | None = None
        self._shown: tuple[str, str] | None = None
        self._shown_at = 0.0
        self._shown_t = 0.0
        self._frames_shown = 0
        self._latency_s = self._frame_age_s = self._frame_hz = 0.0

    def update(self, period: Period | None) -> None:
        last = self._last = period or self._last
        if last is None:
            return
        if period is not None:
            self._latency_s = max(self._latency_s, period.health.latency_s or 0.0)
            self._frame_age_s = max(self._frame_age_s, period.health.frame_age_s or 0.0)
        state = last.output.state, last.output.reason
        if period is None and not self._autopilot.state().linked:
            state = "hold", "the autopilot is silent"
        if state != self._shown or time.monotonic() - self._shown_at >= _EVERY_S:
            with contextlib.suppress(OSError):  # a terminal that has gone is no reason to stop flying
                self._show(self._status(last, *state), changed=state != self._shown)
            self._shown = state
            self._shown_at = time.monotonic()
            self._latency_s = self._frame_age_s = 0.0

    def _status(self, last: Period, state: str, reason: str) -> dict[str, Any]:
        t = last.sensors.t
        health = last.health
        if t - self._shown_t >= _EVERY_S:
            self._frame_hz = (health.frames - self._frames_shown) / (t - self._shown_t)
            self._shown_t = t
            self._frames_shown = health.frames
        odometry_hz, gyro_hz = self._autopilot.rates_hz()
        return {
            "t": t,
            "state": state,
            "reason": reason,
            "control": health.control,
            "frame_hz": self._frame_hz,
            "odometry_hz": odometry_hz,
            "gyro_hz": gyro_hz,
            "latency_s": self._latency_s,
            "frame_age_s": self._frame_age_s,
            "dropped": health.dropped,
            "offsets_s": dict(health.offsets_s),
            "rejects": dict(health.rejects),
        }

    def _show(self, status: dict[str, Any], changed: bool) -> None:
        line = (
            "{t:.1f} s {state}: camera {frame_hz:.0f} Hz, {dropped} dropped, odometry {odometry_hz:.0f} Hz, "
            "gyro {gyro_hz:.0f} Hz".format_map(status)
            + f", latency {1e3 * self._latency_s:.0f} ms, frame age {1e3 * self._frame_age_s:.0f} ms, "
            + f"{len(status['offsets_s'])} peers, {sum(status['rejects'].values())} rejects"
        )
        start, end = ("\r\x1b[K", "") if sys.stderr.isatty() else ("", "\n")
        event = f"{start}{self._name}: {status['state']}: {status['reason']}\n" if changed else ""
        with whole_file(self._path) as file:
            json.dump(status, file)
        print(f"{event}{start}{line}", end=end, file=sys.stderr, flush=True)
