"""The `camera` section of a scenario."""

import math
from typing import Annotated, Literal

from pydantic import Field

from sttr_sitl.config.section import Section, UserFile
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA, from_euler, heading
from sttr_sitl.core.stamped import Array

_OffsetM = Annotated[float, Field(ge=-100, le=100)]


class CameraSettings(Section):
    """The camera that every observer carries."""

    width: int = Field(default=640, ge=128, le=4096)
    """Image width in pixels."""
    height: int = Field(default=480, ge=128, le=4096)
    """Image height in pixels."""
    fov_deg: float = Field(default=80.0, ge=10, le=140)
    """Horizontal field of view. Not used when there is a calibration."""
    calibration: UserFile | None = None
    """An OpenCV, ROS, Kalibr, VINS or ORB-SLAM calibration file. The simulated camera then has that lens."""
    rate_hz: int = Field(default=10, ge=5, le=60)
    """Frames per second. The whole onboard loop runs at this rate."""
    mount: Literal["fixed", "gimbal"] = "fixed"
    """A gimbal cancels the airframe's roll and pitch, and turns with its heading."""
    pitch_down_deg: float = Field(default=10.0, ge=-60, le=60)
    """How far the camera looks below the airframe's nose, or below the horizon on a gimbal."""
    offset_m: tuple[_OffsetM, _OffsetM, _OffsetM] = (0.14, 0.0, -0.05)
    """The camera's position in the body frame: forward, left, up."""
    noise: float = Field(default=1.5, ge=0, le=50)
    """Standard deviation of the sensor's noise, in grey levels of 255."""
    jpeg_quality: int = Field(default=90, ge=10, le=100)
    """The camera delivers JPEG, so the recording holds exactly the pixels that perception saw."""
    clock_offset_s: float = Field(default=0.0, ge=-0.1, le=0.1)
    """The gyro's clock minus the camera's, known from calibration."""

    def model(self) -> Camera:
        if self.calibration is None:
            return Camera.ideal(self.width, self.height, math.radians(self.fov_deg))
        from sttr_sitl.formats.calibration import read_calibration

        return read_calibration(self.calibration, (self.width, self.height))

    def body_from_camera(self, world_from_body: Array | None = None) -> Array:
        """Where the camera points on a vehicle of that attitude, or in level flight."""
        pitch = math.radians(self.pitch_down_deg)
        if world_from_body is None or self.mount == "fixed":
            return from_euler(0.0, pitch, 0.0) @ BODY_FROM_FORWARD_CAMERA
        return world_from_body.T @ from_euler(0.0, pitch, heading(world_from_body)) @ BODY_FROM_FORWARD_CAMERA
