"""The sizes of a vehicle's sensor errors. They say nothing of the errors that a flight draws."""

from dataclasses import dataclass, replace
from typing import Literal

Profile = Literal["ideal", "rtk", "gps", "poor"]

HEADING_MEMORY_S, TILT_MEMORY_S = 300.0, 60.0
"""The correlation times of an autopilot's attitude errors. Gravity corrects tilt, so that is shorter."""


@dataclass(frozen=True)
class DataSheet:
    """Standard deviations, but for the memory and the shutter's times. A scenario's `sensors` says more."""

    position_sigma_m: float = 0.0
    height_sigma_m: float = 0.0
    position_memory_s: float = 300.0
    heading_sigma_deg: float = 0.0
    tilt_sigma_deg: float = 0.0
    mount_sigma_deg: float = 0.0
    focal_sigma: float = 0.0
    clock_sigma_s: float = 0.0
    exposure_s: float = 0.0
    readout_s: float = 0.0

    @property
    def position_sigmas_m(self) -> tuple[float, float, float]:
        """East, north and up."""
        return self.position_sigma_m, self.position_sigma_m, self.height_sigma_m

    @property
    def has_pose_errors(self) -> bool:
        """Whether there is anything to calibrate."""
        return replace(self, position_memory_s=0, exposure_s=0, readout_s=0) != DataSheet(position_memory_s=0)


_GPS = DataSheet(1.0, 1.5, 300.0, 3.0, 0.5, 1.0, 0.01, 0.02, 0.005, 0.02)
PROFILES: dict[Profile, DataSheet] = {
    "ideal": DataSheet(),
    "rtk": replace(_GPS, position_sigma_m=0.02, height_sigma_m=0.03),
    "gps": _GPS,
    "poor": DataSheet(2.5, 4.0, 100.0, 8.0, 1.0, 2.0, 0.03, 0.06, 0.01, 0.035),
}
"""docs/sensors.md sets these beside real hardware."""
