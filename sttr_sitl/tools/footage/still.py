"""The sensors of a camera that has no log, and is taken to stand still."""

from dataclasses import dataclass

import numpy as np

from sttr_sitl.core.stamped import Frame, Gyro, Odometry, Sensors
from sttr_sitl.tools.footage.log_files import camera_mount
from sttr_sitl.tools.footage.settings import MountSettings

_GYRO_PERIOD_S = 0.02
"""Short enough that perception finds no gap in the gyro."""
_LONGEST_STEP_S = 1.0
"""Perception gives no rate between frames even half this far apart, so more samples would go unused."""


@dataclass(frozen=True)
class _StillFrame(Frame):
    def repeats(self, other: Frame) -> bool:
        """An unchanged picture is no fault here, since it cannot fall behind a pose that never changes."""
        return False


class StillCamera:
    """Stands at the origin and faces east, level but for the mount's pitch. It is used like `Playback`."""

    def __init__(self, camera: MountSettings) -> None:
        self.offset_m, self._clock_offset_s = camera.offset_m, camera.clock_offset_s
        self._mount = camera_mount(np.array([0.0, camera.pitch_down_deg, 0.0])).as_matrix()
        self._before = -np.inf

    def sensors(self, frame: Frame) -> Sensors:
        t = frame.t + self._clock_offset_s
        times = t - np.arange(0, min(t - self._before, _LONGEST_STEP_S), _GYRO_PERIOD_S)[::-1]
        self._before = t
        odometry = Odometry(t, np.zeros(3), np.zeros(3), np.eye(3))
        gyro = Gyro(times, np.zeros((len(times), 3)))
        return Sensors(t, odometry, gyro, self._mount, _StillFrame(t, frame.pixels, frame.jpeg))
