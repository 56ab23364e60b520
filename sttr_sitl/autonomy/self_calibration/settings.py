"""The settings that say what an observer assumes about its sensors."""

from dataclasses import fields, replace

from pydantic import Field

from sttr_sitl.autonomy.self_calibration.data_sheet import PROFILES, DataSheet, Profile
from sttr_sitl.config.section import Section


class DataSheetSettings(Section):
    """The sizes of a vehicle's sensor errors. A size that is not set is the profile's."""

    profile: Profile = "ideal"
    """`ideal` has centimetres, `rtk` an ordinary compass and camera, `gps` an ordinary GPS too."""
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
    exposure_s: float | None = Field(default=None, ge=0, le=0.05)
    """The exposure time, over which the camera's rotation blurs the picture."""
    readout_s: float | None = Field(default=None, ge=0, le=0.1)
    """The rolling shutter's time from the top row to the bottom one."""

    @property
    def sizes(self) -> DataSheet:
        given = self.model_dump(include={each.name for each in fields(DataSheet)}, exclude_none=True)
        return replace(PROFILES[self.profile], **given)


class SelfCalibrationSettings(Section):
    """What the observers assume about their sensors, and whether they estimate the errors."""

    enabled: bool | None = None
    """Whether they do. Default: if they assume any error of position, pointing or clock."""
    profile: Profile | None = None
    """The sizes of error that they assume. Default: those of `sensors`, as a data sheet would give them."""
    airframe_width_m: float | None = Field(default=None, ge=0.01, le=20)
    """How wide they take a teammate to be, seen from ahead. It sets the scale. Default: the airframe's."""

    def data_sheet(self, sensors: DataSheetSettings) -> DataSheet:
        """The sizes of error that they assume."""
        return sensors.sizes if self.profile is None else PROFILES[self.profile]

    def calibrates(self, sensors: DataSheetSettings) -> bool:
        """Whether they estimate their errors."""
        return self.data_sheet(sensors).has_pose_errors if self.enabled is None else self.enabled
