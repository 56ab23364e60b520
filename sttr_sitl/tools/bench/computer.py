"""The bench's findings on the companion computer: its clocks and its disk."""

import os
import shutil
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from sttr_sitl.tools.finding import Finding, Severity, found

_RATE_TOLERANCE = 0.02
"""Two crystals agree far better than this, which is what a few seconds of MAVLink's stamps can show."""
_EARLIEST_YEAR = 2025
"""An earlier date is that of a computer with no clock battery and no network."""
_TRIAL_BYTES = 8_000_000
"""Enough to get past a card's own cache."""
_OTHER_BYTES_PER_PERIOD = 3000
"""Roughly what the recording holds beside each frame."""
_SPEED_MARGIN = 2.0
"""A card that is not this much faster than the recording falls behind when it stalls."""
_SHORTEST_FLIGHT_S = 1200.0
"""One battery."""
_AMPLE_S = 3600.0


def clocks_finding(autopilot_s: float, host_s: float) -> Finding:
    """Judge the clocks, given how far the autopilot's and this computer's ran in the same time."""
    rate = autopilot_s / host_s
    now = datetime.now(UTC)
    advice = []
    if abs(rate - 1) > _RATE_TOLERANCE:
        advice.append(
            "On a real vehicle they should run alike. A simulator that cannot keep real time is slower."
        )
    if now.year < _EARLIEST_YEAR:
        advice.append("Set the date, after which recordings are named.")
    evidence = (
        f"The autopilot's clock runs {rate:.3f} times as fast as this computer's, "
        f"which reads {now:%Y-%m-%d %H:%M} UTC."
    )
    return found("clocks", evidence, " ".join(advice), problem=False, warning=bool(advice))


def disk_finding(folder: Path, frame_bytes: float, rate_hz: float) -> Finding:
    """Judge the room in a folder and the speed of writing there, for a recording of such frames."""
    needed_b_s = (frame_bytes + _OTHER_BYTES_PER_PERIOD) * rate_hz
    noise = os.urandom(_TRIAL_BYTES)
    try:
        room_s = shutil.disk_usage(folder).free / needed_b_s
        with tempfile.TemporaryFile(dir=folder) as file:
            began = time.monotonic()
            file.write(noise)
            file.flush()
            os.fsync(file.fileno())
            speed_b_s = _TRIAL_BYTES / (time.monotonic() - began)
    except OSError as error:
        evidence = f"Cannot write in {folder}: {error.strerror}."
        return Finding(
            "disk", Severity.PROBLEM, evidence, "Run it from a folder that can take the recordings."
        )
    return found(
        "disk",
        f"A recording takes {needed_b_s / 1e6:.2f} MB/s. {folder} writes {speed_b_s / 1e6:.0f} MB/s, "
        f"and has room for {room_s / 3600:.1f} h.",
        "Free some room, use a faster card, or lower camera.jpeg_quality.",
        problem=room_s < _SHORTEST_FLIGHT_S or speed_b_s < needed_b_s,
        warning=room_s < _AMPLE_S or speed_b_s < _SPEED_MARGIN * needed_b_s,
    )
