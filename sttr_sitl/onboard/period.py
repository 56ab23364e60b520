"""One camera period of the onboard program, as it is recorded."""

from collections.abc import Mapping
from dataclasses import dataclass

from sttr_sitl.autonomy.output import Output
from sttr_sitl.core.stamped import Sensors
from sttr_sitl.onboard.authority import Control


@dataclass(frozen=True)
class Health:
    """How the program kept up. Counts are since it started."""

    control: Control
    latency_s: float | None
    """Wall time from the frame's arrival to its setpoint, with the radio's wait at its set length."""
    frame_age_s: float | None
    """From the frame's exposure to its setpoint, on the autopilot's clock. Both are None with no frame."""
    frames: int
    dropped: int
    camera_offset_s: float
    offsets_s: Mapping[str, float]
    """Each teammate's clock minus this observer's."""
    rejects: Mapping[str, int]
    clock_rate: float


@dataclass(frozen=True)
class Period:
    sensors: Sensors
    heard: Mapping[str, tuple[bytes, ...]]
    """By channel."""
    output: Output
    health: Health
