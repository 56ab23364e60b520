"""Self-calibration as a stage of the observer, between perception and the estimator.

It reports each frame's raw sightings to the team, learns the team's sensor errors from everyone's reports,
and corrects the observer's own pose, its bearing and its teammates' positions by them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.messages import MAX_SIGHTINGS, TARGET_SUBJECT, Message, Ray, Report, Vector
from sttr_sitl.autonomy.perception.association import locate
from sttr_sitl.autonomy.perception.pipeline import PerceptionResult
from sttr_sitl.autonomy.perception.vision import box_sigma_px
from sttr_sitl.autonomy.self_calibration.belief import Belief
from sttr_sitl.autonomy.self_calibration.calibrator import Calibrator
from sttr_sitl.autonomy.self_calibration.inbox import LONGEST_WAIT_S
from sttr_sitl.autonomy.self_calibration.jumps import JumpFilter
from sttr_sitl.core.geometry.frames import to_rotvec
from sttr_sitl.core.stamped import Array, Measurement, Odometry, PoseError, Teammate

_TARGET_FIX_LIFETIME_S = 2 * LONGEST_WAIT_S
"""How long the calibrator's fix of the target counts. It may itself wait half of this for late reports."""


@dataclass(frozen=True)
class CorrectedPose:
    """An observer's odometry and bearing, with its estimated errors taken out."""

    odometry: Odometry
    measurement: Measurement | None
    pose_error: PoseError | None
    """What it takes those errors to be. None if it takes its pose as exact."""


class CalibrationStage:
    """One observer's self-calibration. Switched off, it corrects nothing and keeps its first belief."""

    def __init__(self, name: str, config: OnboardConfig) -> None:
        sheet = config.settings.data_sheet
        period_s = 1 / config.settings.camera.rate_hz
        team = config.team
        self._team = team
        self._camera = config.camera
        self._enabled = config.settings.calibrates
        self._poses_are_uncertain = self._enabled or sheet.has_pose_errors
        self._calibrator = Calibrator(
            team.index(name),
            len(team),
            sheet,
            config.teammate_width_m,
            period_s,
            target_width_m=config.settings.perception.target_size_m,
            pad_sigma_m=config.settings.self_calibration.pad_height_sigma_m,
        )
        self._jumps = JumpFilter(sheet)
        self._has_heard_team = False
        """Until it has, a teammate's box may pass for the target's, which is therefore not reported."""

    @property
    def belief(self) -> Belief | None:
        """What it now believes of the team's errors, or None if the poses are taken as exact."""
        return self._calibrator.belief if self._poses_are_uncertain else None

    def without_jumps(self, odometry: Odometry) -> Odometry:
        """Return the odometry less every GPS jump so far. Call it once a period."""
        return self._jumps.smooth(odometry) if self._enabled else odometry

    def correct(
        self,
        belief: Belief | None,
        odometry: Odometry,
        percept: PerceptionResult,
        *,
        range_m: float,
        gps_jumps: Array,
    ) -> CorrectedPose:
        """Correct the odometry and the frame's bearing by `belief`, which may be older than the present one.

        `range_m` is roughly the target's distance. `gps_jumps` (3,) is what `without_jumps` took out, in m.
        """
        measurement = percept.measurement
        if belief is None:
            return CorrectedPose(odometry, measurement, pose_error=None)
        camera = belief.camera(percept.pose)
        if measurement is not None:
            measurement = camera.measurement(measurement, range_m)
        error = camera.pose_error()
        if self._jumps.variance_m2:
            # A position error is stated less the team's mean, which takes up one member's share of a jump.
            own_share = 1 - 1 / len(self._team)
            error = replace(error, position=error.position + gps_jumps * own_share)
        return CorrectedPose(belief.odometry(odometry), measurement, error)

    def report(self, percept: PerceptionResult, position: Array) -> Report | None:
        """Return what to tell the team of this frame. `position` is the one that goes in the same message."""
        if not self._enabled:
            return None
        pose = percept.pose
        return Report(
            offset=_as_tuple(pose.position - position),
            attitude=_as_tuple(to_rotvec(pose.world_from_camera)),
            rate=_as_tuple(pose.rate),
            clock_s=pose.clock_s,
            jump_variance_m2=self._jumps.variance_m2,
            rays=self._rays(percept),
        )

    def update(self, t: float, messages: Sequence[Message], target_velocity: Array) -> None:
        """Learn from this period's messages, the observer's own among them."""
        if self._enabled:
            self._calibrator.update(t, messages, target_velocity)

    def correct_teammates(self, reported: Mapping[str, Teammate]) -> dict[str, Teammate]:
        """Return the teammates with their positions corrected, and with the covariance that is left."""
        self._has_heard_team |= bool(reported)
        belief = self.belief
        if belief is None:
            return dict(reported)
        return {name: belief.teammate(self._team.index(name), mate) for name, mate in reported.items()}

    def target_sigma_m(self, t: float) -> float | None:
        """Return how well the team's rays fix the target relative to this observer, as σ on the worst axis.

        It is infinite if they have not fixed it lately, and None if self-calibration is off.
        """
        if not self._enabled:
            return None
        is_fresh = t - self._calibrator.target_t <= _TARGET_FIX_LIFETIME_S
        return self._calibrator.target_sigma_m if is_fresh else math.inf

    def _rays(self, percept: PerceptionResult) -> tuple[Ray, ...]:
        """Return the boxes as rays in the camera frame: the target's, then the teammates' that fit."""
        pose = percept.pose
        boxes = [(member, seen, box_sigma_px(seen.box)) for member, seen in percept.teammates.items()]
        if percept.sighting is not None and self._has_heard_team:
            target = locate(percept.sighting.box, self._camera, pose)
            boxes.insert(0, (TARGET_SUBJECT, target, percept.sighting.sigma_px))
        return tuple(
            Ray(
                subject=subject,
                direction=_as_tuple(seen.direction @ pose.world_from_camera),
                sigma=sigma_px / self._camera.fx,
                span=seen.span,
            )
            for subject, seen, sigma_px in boxes[:MAX_SIGHTINGS]
        )


def _as_tuple(vector: Array) -> Vector:
    x, y, z = vector.tolist()
    return x, y, z
