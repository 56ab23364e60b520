"""Tells the operator how the program is doing, on the terminal and in `status.json`, without ever waiting."""

import contextlib
import json
import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.drivers.vehicle.telemetry import Telemetry
from sttr_sitl.onboard.log import OnboardPeriod
from sttr_sitl.onboard.orders import Receipt
from sttr_sitl.onboard.program import HoldReason
from sttr_sitl.onboard.settings import CompanionSettings
from sttr_sitl.recording.folder import whole_file

STATUS = "status.json"
_EVERY_S = 1.0
"""As often as a person can read it. A change of state is shown at once."""
_KEPT_WRITES = 100
"""How many writes wait for a blocked terminal. That is over a minute of status lines."""
_PIPE_BYTES = 65536
"""All that a pipe holds on Linux."""
_CLOSING_LIMIT_S = 2.0
"""How long the end of the program waits for a blocked terminal or disk."""


class _Outlet:
    """Hands bytes to `write` in a thread of its own. If more than `kept` are waiting, the oldest are lost."""

    def __init__(self, write: Callable[[bytes], None], kept: int) -> None:
        self._write = write
        self._kept = kept
        self._waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def put(self, data: bytes) -> None:
        if self._waiting.qsize() >= self._kept:
            with contextlib.suppress(queue.Empty):
                self._waiting.get_nowait()
        self._waiting.put(data)

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join(_CLOSING_LIMIT_S)

    def _run(self) -> None:
        while (data := self._waiting.get()) is not None:
            with contextlib.suppress(OSError):  # a full disk or a closed terminal is no reason to stop
                self._write(data)


@contextlib.contextmanager
def never_blocking(stream: TextIO | None) -> Iterator[None]:
    """Put a pipe that is always drained between a standard stream and its terminal.

    A terminal blocks after Ctrl-S, or when its SSH connection stalls. Whoever prints would then wait, be it
    this program, a plug-in or a C library.
    """
    if stream is None:  # the program was started with it closed
        yield
        return
    descriptor = stream.fileno()
    terminal = os.dup(descriptor)

    def write(data: bytes) -> None:
        while data:
            data = data[os.write(terminal, data) :]

    def drain() -> None:
        while data := os.read(reading, _PIPE_BYTES):
            outlet.put(data)
        os.close(reading)

    outlet = _Outlet(write, _KEPT_WRITES)
    reading, writing = os.pipe()
    os.dup2(writing, descriptor)
    os.close(writing)
    thread = threading.Thread(target=drain, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stream.flush()
        os.dup2(terminal, descriptor)
        thread.join(_CLOSING_LIMIT_S)
        outlet.close()


class StatusLine:
    """Sums up the periods since it was last shown. On a terminal, each line replaces the last."""

    def __init__(
        self, settings: CompanionSettings, folder: Path, telemetry: Telemetry, on_terminal: bool
    ) -> None:
        self._name = settings.name
        self._teammates = sorted(settings.radio.peers)
        self._path = folder / STATUS
        self._telemetry = telemetry
        self._on_terminal = on_terminal
        self._line_start = "\r\x1b[K" if on_terminal else ""
        """On a terminal, this wipes the status line."""
        self._file = _Outlet(self._write_file, kept=1)
        self._last: OnboardPeriod | None = None
        self._shown: tuple[str, str] | None = None
        self._shown_at = 0.0
        self._counted_t = 0.0
        self._counted_frames = 0
        self._frame_hz = 0.0
        self._worst_latency_s = 0.0
        self._worst_frame_age_s = 0.0

    def update(self, period: OnboardPeriod | None, recording: bool, differences: Sequence[str] = ()) -> None:
        """Take in the result of a step, and show the status if it has changed or is due."""
        if period is not None:
            for receipt in period.receipts:
                self._print_receipt(receipt)
            self._last = period
            self._worst_latency_s = max(self._worst_latency_s, period.health.latency_s or 0.0)
            self._worst_frame_age_s = max(self._worst_frame_age_s, period.health.frame_age_s or 0.0)
        if self._last is None:
            return
        state: tuple[str, str] = self._last.output.state, self._last.output.reason
        if period is None and not self._telemetry.state().linked:
            state = MissionState.HOLD, HoldReason.AUTOPILOT_SILENT
        if state != self._shown or time.monotonic() - self._shown_at >= _EVERY_S:
            status = self._status(self._last, *state) | {"recording": recording, "differences": differences}
            self._file.put(json.dumps(status).encode())
            self._print(status, changed=state != self._shown)
            self._shown = state
            self._shown_at = time.monotonic()
            self._worst_latency_s = 0.0
            self._worst_frame_age_s = 0.0

    def close(self) -> None:
        self._file.close()

    def _status(self, last: OnboardPeriod, state: str, reason: str) -> dict[str, Any]:
        t = last.sensors.t
        health = last.health
        if t - self._counted_t >= _EVERY_S:
            self._frame_hz = (health.frames - self._counted_frames) / (t - self._counted_t)
            self._counted_t = t
            self._counted_frames = health.frames
        rates = self._telemetry.rates()
        return {
            "t": t,
            "state": state,
            "reason": reason,
            "control": health.control,
            "frame_hz": self._frame_hz,
            "odometry_hz": rates.odometry_hz,
            "gyro_hz": rates.gyro_hz,
            "latency_s": self._worst_latency_s,
            "frame_age_s": self._worst_frame_age_s,
            "dropped": health.dropped,
            "offsets_s": dict(health.offsets_s),
            "rejects": dict(health.rejects),
            "unheard": [name for name in self._teammates if name not in health.offsets_s],
            "resets": health.resets,
        }

    def _print(self, status: dict[str, Any], changed: bool) -> None:
        line = (
            f"{status['t']:.1f} s {status['state']}: camera {status['frame_hz']:.0f} Hz, "
            f"{status['dropped']} dropped, odometry {status['odometry_hz']:.0f} Hz, "
            f"gyro {status['gyro_hz']:.0f} Hz, latency {1e3 * status['latency_s']:.0f} ms, "
            f"frame age {1e3 * status['frame_age_s']:.0f} ms, {len(status['offsets_s'])} teammates, "
            f"{sum(status['rejects'].values())} rejects"
        )
        if status["unheard"]:
            line += f", waiting for teammate {', '.join(status['unheard'])}"
        if not status["recording"]:
            line += ", not recording"
        start = self._line_start
        event = f"{start}{self._name}: {status['state']}: {status['reason']}\n" if changed else ""
        print(f"{event}{start}{line}", end="" if self._on_terminal else "\n", file=sys.stderr, flush=True)

    def _print_receipt(self, receipt: Receipt) -> None:
        source = "the operator is lost, so" if receipt.automatic else "order"
        print(
            f"{self._line_start}{self._name}: {source} {receipt.command}: {receipt.answer}", file=sys.stderr
        )

    def _write_file(self, data: bytes) -> None:
        with whole_file(self._path) as file:
            file.write(data.decode())
