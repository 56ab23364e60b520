"""What an observer did in one camera period."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sttr_sitl.core.stamped import Array, Detection, Estimate, Measurement, PoseError, Setpoint, Sighting


@dataclass(frozen=True)
class Output:
    state: str
    """The supervisor's state: `takeoff`, `search`, `follow`, `hold` or `land`."""
    reason: str
    """Why it entered that state."""
    setpoint: Setpoint | None
    """None once the autopilot has been told to land."""
    detections: tuple[Detection, ...] = ()
    """Every box that the detector returned, the rejected ones too."""
    sighting: Sighting | None = None
    measurement: Measurement | None = None
    estimate: Estimate | None = None
    shadows: Mapping[str, Estimate | None] = field(default_factory=dict)
    position: Array | None = None
    """Its own position after its corrections, in the frame of its estimates."""
    pose_error: PoseError | None = None
    """What it takes its errors to be. None if it takes its pose as exact."""
    gave_way: tuple[str, ...] = ()
    """The limits that the safety filter could not keep: `fence`, `separation`, or both."""
