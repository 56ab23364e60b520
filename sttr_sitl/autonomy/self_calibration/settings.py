"""The stated sizes of a vehicle's sensor errors, and the settings for what an observer assumes of them."""

from dataclasses import dataclass, fields, replace
from typing import Literal

from pydantic import Field

from sttr_sitl.config.section import Section

SensorProfile = Literal["ideal", "rtk", "gps", "poor"]
"""The names that a user's file can give to a set of sizes."""
UNDERSTATEMENT = 2.0
"""The tests of whether a box is a given vehicle allow for errors this many times as large as believed. A data
sheet is for good conditions, and a true box that is refused can never show the filter that it is wrong."""


@dataclass(frozen=True)
class DataSheet:
    """The sizes of a vehicle's sensor errors, which say nothing of the errors that a flight draws.

    `DataSheetSettings` describes each field.
    """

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
        """The standard deviations of the position east, north and up."""
        return self.position_sigma_m, self.position_sigma_m, self.height_sigma_m

    @property
    def has_pose_errors(self) -> bool:
        """Whether there is any error of position, pointing or clock to calibrate."""
        angles_deg = self.heading_sigma_deg, self.tilt_sigma_deg, self.mount_sigma_deg
        return any((*self.position_sigmas_m, *angles_deg, self.focal_sigma, self.clock_sigma_s))


_ORDINARY = DataSheet(
    position_sigma_m=1.0,
    height_sigma_m=1.5,
    position_memory_s=300.0,
    heading_sigma_deg=3.0,
    tilt_sigma_deg=0.5,
    mount_sigma_deg=1.0,
    focal_sigma=0.01,
    clock_sigma_s=0.02,
    exposure_s=0.005,
    readout_s=0.02,
)
PROFILES: dict[SensorProfile, DataSheet] = {
    "ideal": DataSheet(),
    "rtk": replace(_ORDINARY, position_sigma_m=0.02, height_sigma_m=0.03),
    "gps": _ORDINARY,
    "poor": DataSheet(
        position_sigma_m=2.5,
        height_sigma_m=4.0,
        position_memory_s=100.0,
        heading_sigma_deg=8.0,
        tilt_sigma_deg=1.0,
        mount_sigma_deg=2.0,
        focal_sigma=0.03,
        clock_sigma_s=0.06,
        exposure_s=0.01,
        readout_s=0.035,
    ),
}
"""The sizes that each profile stands for. docs/sensors.md sets them beside those of real hardware."""


class _ErrorSizes(Section):
    """The sizes of error that can be stated both as the truth and as an assumption."""

    position_sigma_m: float | None = Field(default=None, ge=0, le=20)
    """The GPS error on each horizontal axis."""
    height_sigma_m: float | None = Field(default=None, ge=0, le=20)
    """The GPS error in height."""
    position_memory_s: float | None = Field(default=None, ge=10, le=1e6)
    """The correlation time with which those two wander."""
    heading_sigma_deg: float | None = Field(default=None, ge=0, le=20)
    """The error in the reported heading."""
    tilt_sigma_deg: float | None = Field(default=None, ge=0, le=5)
    """The error in the reported roll, and in the pitch."""
    mount_sigma_deg: float | None = Field(default=None, ge=0, le=5)
    """How far the camera is turned from its stated mount, about each axis."""
    focal_sigma: float | None = Field(default=None, ge=0, le=0.1)
    """The error in the focal length, as a fraction of it."""
    clock_sigma_s: float | None = Field(default=None, ge=0, le=0.2)
    """The offset of the autopilot's clock, in its odometry and its gyro, from the camera's."""
    readout_s: float | None = Field(default=None, ge=0, le=0.1)
    """The rolling shutter's time from the top row to the bottom one."""

    def _laid_over(self, sheet: DataSheet) -> DataSheet:
        """Return `sheet`, with the sizes that are set here in place of its own."""
        stated = {each.name: getattr(self, each.name, None) for each in fields(DataSheet)}
        return replace(sheet, **{name: size for name, size in stated.items() if size is not None})


class DataSheetSettings(_ErrorSizes):
    """The sizes of a vehicle's sensor errors. A size that is not set is the profile's."""

    profile: SensorProfile = "ideal"
    """`ideal` has centimetres, `rtk` an ordinary compass and camera, `gps` an ordinary GPS too."""
    exposure_s: float | None = Field(default=None, ge=0, le=0.05)
    """The exposure time, over which the camera's rotation blurs the picture."""

    @property
    def sizes(self) -> DataSheet:
        """The profile's sizes, with those that are set in their place."""
        return self._laid_over(PROFILES[self.profile])


class SelfCalibrationSettings(_ErrorSizes):
    """What the observers assume about their sensors, and whether they estimate the errors.

    A size that is not set is that of `profile`, or without one, that of `sensors`.
    """

    enabled: bool | None = None
    """Whether they do. Default: if they assume any error of position, pointing or clock."""
    profile: SensorProfile | None = None
    """The sizes of error that they assume. Default: those of `sensors`, as a data sheet would give them."""
    airframe_width_m: float | None = Field(default=None, ge=0.01, le=20)
    """How wide they take a teammate to be, seen from ahead. It sets the scale. Default: the airframe's."""
    pad_height_sigma_m: float = Field(default=1.5, ge=0.01, le=1000)
    """How far they take each pad to be from the team's level. Raise it for pads on a slope or on roofs."""

    def data_sheet(self, sensors: DataSheetSettings) -> DataSheet:
        """Return the sizes of error that the observers assume."""
        return self._laid_over(sensors.sizes if self.profile is None else PROFILES[self.profile])

    def calibrates(self, sensors: DataSheetSettings) -> bool:
        """Return whether the observers estimate their errors."""
        return self.data_sheet(sensors).has_pose_errors if self.enabled is None else self.enabled
