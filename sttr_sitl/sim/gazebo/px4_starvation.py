"""Tells when a PX4 fell behind Gazebo, and when the world had to be stepped from Python."""

import re
from pathlib import Path

FALLBACK_LOG = "lockstep.log"
"""The file among a run's logs that says why the lockstep system could not be built, if it could not."""
_IMU_TIMEOUT = re.compile(r"(Accel|Gyro) #\d+ fail: +TIMEOUT")
"""PX4 prints this after 40 ms without a sample. No fault that a scenario injects does."""


def starvation_warnings(logs: Path) -> list[str]:
    """What a run's logs give to warn of: a missing lockstep system, and PX4s that missed IMU samples."""
    warnings = []
    if (logs / FALLBACK_LOG).exists():
        cause = (logs / FALLBACK_LOG).read_text(encoding="utf-8").strip()
        warnings.append(
            "The world was stepped and its sensors were relayed from Python, which is slower. "
            f"The lockstep system is missing, because {cause}"
        )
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
