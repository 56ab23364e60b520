"""Takes one camera's sensors all the way to a measurement: a bearing and its rate, in the world frame."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from sttr_sitl.autonomy.perception.association import Candidate, Priors, choose, identify, locate
from sttr_sitl.autonomy.perception.egomotion import CameraPose, Egomotion
from sttr_sitl.autonomy.perception.finder import DroneFinder, Effort
from sttr_sitl.autonomy.perception.motion import homography_of_turn
from sttr_sitl.autonomy.perception.networks import Networks
from sttr_sitl.autonomy.perception.settings import CameraSettings, PerceptionSettings, RateSource
from sttr_sitl.autonomy.perception.teammates import TeammateFinder
from sttr_sitl.autonomy.perception.vision import VisualTracker
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Detection, Frame, Measurement, Sensors, Sighting


@dataclass(frozen=True)
class PerceptionResult:
    """What perception found in one camera period. Directions rest on the pose that the autopilot reported."""

    pose: CameraPose
    detections: tuple[Detection, ...]
    """Every box, whatever it shows."""
    sighting: Sighting | None
    """The target in pixels, or None if it was not found."""
    measurement: Measurement | None
    """That sighting in the world frame."""
    teammates: Mapping[int, Candidate] = field(default_factory=dict)
    """The teammates that were found, by their places in the team."""


class _Findings(NamedTuple):
    """The boxes of one camera period, and which of them are the target and the teammates."""

    boxes: list[Detection]
    target: Sighting | None
    teammates: dict[int, Candidate]


class _Vision:
    """Runs the networks on one camera's pictures: for the target first, and then for the teammates."""

    def __init__(
        self, camera: Camera, networks: Networks, effort: Effort, *, uses_flow: bool, find_teammates: bool
    ) -> None:
        self._camera = camera
        self._finder = DroneFinder(networks.detector, effort)
        self._tracker = VisualTracker(camera, self._finder, networks.raft if uses_flow else None)
        self._teammate_finder = TeammateFinder(camera, self._finder) if find_teammates else None
        self._previous_pose: CameraPose | None = None

    def find(self, frame: Frame, pose: CameraPose, priors: Priors) -> _Findings:
        """Return what this frame shows."""
        previous_from_now = (self._previous_pose or pose).world_from_camera.T @ pose.world_from_camera
        self._previous_pose = pose
        self._finder.observe(frame, homography_of_turn(self._camera, previous_from_now))
        boxes, target = self._tracker.update(frame, pose, priors)
        if self._teammate_finder is None:
            return _Findings(boxes, target, teammates={})
        target_box = target.box if target else None
        more_boxes, teammates = self._teammate_finder.update(frame, pose, priors, target_box)
        distinct_boxes = list(dict.fromkeys([*boxes, *more_boxes]))
        return _Findings(distinct_boxes, target, teammates)


class Perception:
    """Finds the target, and if asked the teammates, in one camera's frames."""

    def __init__(
        self,
        name: str,
        camera: Camera,
        mount: CameraSettings,
        settings: PerceptionSettings,
        networks: Networks | None,
        readout_s: float = 0.0,
        find_teammates: bool = False,
        effort: Effort | None = None,
    ) -> None:
        """Set up for the observer `name`. `networks` is None when perception is synthetic.

        `readout_s` is the time that a rolling shutter takes from the top row to the bottom one. `effort` is
        that of a search, and by default keeps up with the camera.
        """
        self._name = name
        self._camera = camera
        self._rate_source = settings.rate_from
        self._uses_flow = settings.rate_from in (RateSource.FLOW, RateSource.FLOW_WITHOUT_GYRO)
        self._egomotion = Egomotion(mount, readout_s)
        self._vision: _Vision | None = None
        if networks is not None:
            effort = effort or Effort.in_flight(mount.rate_hz)
            self._vision = _Vision(
                camera, networks, effort, uses_flow=self._uses_flow, find_teammates=find_teammates
            )
        self._previous_frame: Frame | None = None
        self._previous_measurement: Measurement | None = None

    def process(
        self, sensors: Sensors, priors: Callable[[CameraPose], Priors], clock_s: float = 0.0
    ) -> PerceptionResult:
        """Find and measure the target in one camera period.

        `priors` says where the vehicles are expected from a given pose. `clock_s` is the autopilot's clock
        minus the camera's, as far as it is known.
        """
        pose = self._egomotion.update(sensors, clock_s)
        found = _Findings(boxes=[], target=sensors.sighting, teammates={})
        if self._vision is not None and sensors.frame is not None:
            if not self._is_frozen(sensors.frame):
                found = self._vision.find(sensors.frame, pose, priors(pose))
            self._previous_frame = sensors.frame
        elif sensors.candidates:
            found = self._find_among_candidates(sensors.candidates, pose, priors(pose))
        measurement = None if found.target is None else self._measure(found.target, pose)
        self._previous_measurement = measurement
        return PerceptionResult(
            pose=pose,
            detections=tuple(found.boxes),
            sighting=found.target,
            measurement=measurement,
            teammates=found.teammates,
        )

    def _is_frozen(self, frame: Frame) -> bool:
        """Return whether the camera has repeated its last picture, which no longer goes with the pose."""
        return self._previous_frame is not None and frame.repeats(self._previous_frame)

    def _find_among_candidates(
        self, sightings: tuple[Sighting, ...], pose: CameraPose, priors: Priors
    ) -> _Findings:
        """Tell the target from the teammates among synthetic sightings, which do not say which is which."""
        by_box = {sighting.box: sighting for sighting in sightings}
        candidates = [locate(box, self._camera, pose) for box in by_box]
        chosen = choose(candidates, priors.target, priors)
        target_box = chosen.box if chosen else None
        return _Findings(
            boxes=list(by_box),
            target=by_box[target_box] if target_box else None,
            teammates=identify(candidates, priors, target_box),
        )

    def _measure(self, sighting: Sighting, pose: CameraPose) -> Measurement:
        """Turn a sighting into a bearing g, and if possible its rate h, in the world frame.

        With R the camera's attitude, and ΔR its turn since the previous frame by the gyro,

            g = R ray(u, v)
            h = R (ray(u, v) − ΔRᵀ ray((u, v) − flow)) / Δt

        That h is the mean rate since the previous frame. So it belongs to the middle of the interval, and is
        perpendicular to the bearing at that time, and not to g.
        """
        camera = self._camera
        box = sighting.box
        ray = pose.unskew(camera.ray(box.u, box.v), box.v, camera)
        bearing = pose.world_from_camera @ ray
        bearing_sigma = sighting.sigma_px / camera.fx

        step = pose.step
        source = self._rate_source
        if step is not None and source == RateSource.BOXES and self._previous_measurement is not None:
            change = bearing - self._previous_measurement.bearing
            change_sigma = math.sqrt(2) * bearing_sigma
        elif step is not None and self._uses_flow and sighting.flow is not None:
            u_before, v_before = (box.centre - sighting.flow).tolist()
            ray_before = pose.unskew(camera.ray(u_before, v_before), v_before, camera, before=True)
            if source == RateSource.FLOW:
                ray_before = ray_before @ step.before_from_now
            change = pose.world_from_camera @ (ray - ray_before)
            change_sigma = (sighting.flow_sigma_px or 0.0) / camera.fx
        else:
            return Measurement(
                t=pose.t,
                observer=self._name,
                position=pose.position,
                velocity=pose.velocity,
                bearing=bearing,
                bearing_sigma=_unknown_if_zero(bearing_sigma),
            )
        return Measurement(
            t=pose.t,
            observer=self._name,
            position=pose.position,
            velocity=step.velocity,
            bearing=bearing,
            rate=change / step.dt,
            rate_age_s=step.dt / 2,
            bearing_sigma=_unknown_if_zero(bearing_sigma),
            rate_sigma=_unknown_if_zero(change_sigma / step.dt),
        )


def _unknown_if_zero(sigma: float) -> float | None:
    """Return None for a standard deviation of zero, to which an estimator would give infinite weight."""
    return sigma or None
