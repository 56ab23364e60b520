"""The warnings that a Gazebo run leaves among its logs, and that its summary then gives."""

import re
from pathlib import Path

from sttr_sitl.config.text import printable

_WARNINGS_LOG = "warnings.log"
"""The file among a run's logs that has one warning a line."""
_IMU_TIMEOUT = re.compile(r"(Accel|Gyro) #\d+ fail: +TIMEOUT")
"""PX4 prints this after 40 ms without a sample. No fault that a scenario injects does."""


def leave_warning(logs: Path, warning: str) -> None:
    """Keep a warning for the run's summary."""
    with (logs / _WARNINGS_LOG).open("a", encoding="utf-8") as log:
        log.write(printable(" ".join(warning.split())) + "\n")


def logged_warnings(logs: Path) -> list[str]:
    """The warnings that were left, and one that names every PX4 that missed IMU samples."""
    left = logs / _WARNINGS_LOG
    warnings = left.read_text(encoding="utf-8").splitlines() if left.exists() else []
    starved = [
        log.stem.removeprefix("px4-")
        for log in sorted(logs.glob("px4-*.log"))
        if _IMU_TIMEOUT.search(log.read_text(errors="replace"))
    ]
    if starved:
        warnings.append(
            f"The PX4 of {', '.join(starved)} missed IMU samples, because this machine held it up while "
            "Gazebo went on. That can put its position off by a metre or more. Fly again on a quieter machine"
        )
    return warnings
