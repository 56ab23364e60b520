"""The stage between perception and the estimator: corrects an observer's pose, and reports what it saw."""

import math
from collections.abc import Iterable, Mapping

import cv2
import numpy as np

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.messages.message import Message
from sttr_sitl.autonomy.messages.report import MAX_SIGHTINGS, TARGET_SUBJECT, Ray, Report, Vector
from sttr_sitl.autonomy.perception.association import locate
from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.autonomy.perception.pipeline import PerceptionResult
from sttr_sitl.autonomy.perception.vision import box_sigma_px
from sttr_sitl.autonomy.self_calibration.belief import Belief
from sttr_sitl.autonomy.self_calibration.calibrator import Calibrator
from sttr_sitl.autonomy.self_calibration.cameras import Cameras
from sttr_sitl.autonomy.self_calibration.inbox import LONGEST_WAIT_S
from sttr_sitl.autonomy.self_calibration.jumps import JumpFilter
from sttr_sitl.core.stamped import Array, Odometry, Teammate


def as_camera(pose: CameraPose) -> Cameras:
    """The one pose, as the calibration takes it."""
    arrays = pose.position, pose.velocity, pose.world_from_camera, pose.rate, np.array(pose.clock_s)
    return Cameras(*(each[None] for each in arrays))


class CalibrationStage:
    """Switched off, it corrects nothing, and its belief stays that of the data sheet."""

    def __init__(self, name: str, config: OnboardConfig) -> None:
        self._config, sheet, team = config, config.settings.data_sheet, config.team
        period_s = 1 / config.settings.camera.rate_hz
        self._calibrator = Calibrator(team.index(name), len(team), sheet, config.teammate_width_m, period_s)
        self._jumps = JumpFilter(sheet)

    @property
    def belief(self) -> Belief | None:
        """None if the poses are taken as exact."""
        uncertain = self._config.settings.calibrates or self._config.settings.data_sheet.has_pose_errors
        return self._calibrator.belief if uncertain else None

    def smooth(self, odometry: Odometry) -> Odometry:
        """The odometry less any GPS jumps."""
        return self._jumps.smooth(odometry) if self._config.settings.calibrates else odometry

    def report(self, percept: PerceptionResult, position: Array) -> Report | None:
        """What to tell the team of this frame. `position` is the one that goes in the same message."""
        if not self._config.settings.calibrates:
            return None
        pose, camera = percept.pose, self._config.camera
        seen = [(member, each, box_sigma_px(each.box)) for member, each in percept.teammates.items()]
        if (sighting := percept.sighting) is not None:
            seen.insert(0, (TARGET_SUBJECT, locate(sighting.box, camera, pose), sighting.sigma_px))
        rays = tuple(
            Ray(subject, _vector(each.direction @ pose.world_from_camera), sigma_px / camera.fx, each.span)
            for subject, each, sigma_px in seen[:MAX_SIGHTINGS]
        )
        vectors = pose.position - position, cv2.Rodrigues(pose.world_from_camera)[0].ravel(), pose.rate
        offset, attitude, rate = map(_vector, vectors)
        return Report(offset, attitude, rate, pose.clock_s, self._jumps.variance_m2, rays)

    def update(self, t: float, messages: Iterable[Message], target_velocity: Array) -> None:
        """Learn from this period's messages, the observer's own among them."""
        if self._config.settings.calibrates:
            self._calibrator.update(t, messages, target_velocity)

    def teammates(self, reported: Mapping[str, Teammate]) -> dict[str, Teammate]:
        """With their positions corrected."""
        belief, team = self.belief, self._config.team
        return {
            name: belief.teammate(team.index(name), mate) if belief else mate
            for name, mate in reported.items()
        }

    def target_sigma_m(self, t: float) -> float | None:
        """How well the team's rays fix the target relative to this observer. None if that is not known."""
        if not self._config.settings.calibrates:
            return None
        fresh = t - self._calibrator.target_t <= 2 * LONGEST_WAIT_S
        return self._calibrator.target_sigma_m if fresh else math.inf


def _vector(array: Array | cv2.typing.MatLike) -> Vector:
    x, y, z = array.tolist()
    return x, y, z
