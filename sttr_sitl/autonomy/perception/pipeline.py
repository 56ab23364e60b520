"""The whole way from sensors to a measurement, for one camera."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from sttr_sitl.autonomy.perception.association import Candidate, Priors, choose, identify, locate
from sttr_sitl.autonomy.perception.bearings import measure
from sttr_sitl.autonomy.perception.camera_settings import CameraSettings
from sttr_sitl.autonomy.perception.egomotion import CameraPose, Egomotion
from sttr_sitl.autonomy.perception.networks import Networks
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.autonomy.perception.teammates import TeammateFinder
from sttr_sitl.autonomy.perception.vision import Vision
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Detection, Frame, Measurement, Sensors, Sighting


@dataclass(frozen=True)
class PerceptionResult:
    """What one camera period gave, under the reported pose."""

    pose: CameraPose
    detections: tuple[Detection, ...]
    sighting: Sighting | None
    measurement: Measurement | None
    teammates: Mapping[int, Candidate] = field(default_factory=dict)
    """By their places in the team."""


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
    ) -> None:
        """`networks` is None when perception is synthetic. `readout_s` is the rolling shutter's."""
        self._name, self._camera, self._rate_from = name, camera, settings.rate_from
        self._egomotion = Egomotion(mount, readout_s)
        self._vision = Vision(camera, networks, settings.rate_from.startswith("flow")) if networks else None
        self._finder = (
            TeammateFinder(camera, self._vision.searcher) if self._vision and find_teammates else None
        )
        self._frame: Frame | None = None
        self._before: Measurement | None = None

    def process(
        self, sensors: Sensors, priors: Callable[[CameraPose], Priors], clock_s: float = 0.0
    ) -> PerceptionResult:
        """`clock_s` is the autopilot's clock minus the camera's, as far as it is known."""
        pose, frame = self._egomotion.update(sensors, clock_s), sensors.frame
        boxes: list[Detection] = []
        sighting, teammates = sensors.sighting, dict[int, Candidate]()
        if self._vision is not None and frame is not None:
            previous, self._frame = self._frame, frame
            # A frozen camera's picture no longer goes with the pose.
            if previous is None or not frame.repeats(previous):
                boxes, sighting, teammates = self._from_pixels(self._vision, frame, pose, priors(pose))
        elif sensors.candidates:
            boxes, sighting, teammates = self._from_candidates(sensors, pose, priors(pose))
        before, self._before = self._before, None
        if sighting is not None:
            self._before = measure(self._name, self._camera, pose, sighting, self._rate_from, before)
        return PerceptionResult(pose, tuple(boxes), sighting, self._before, teammates)

    def _from_pixels(
        self, vision: Vision, frame: Frame, pose: CameraPose, priors: Priors
    ) -> tuple[list[Detection], Sighting | None, dict[int, Candidate]]:
        boxes, sighting = vision.look(frame, pose, priors)
        if self._finder is None:
            return boxes, sighting, {}
        more, teammates = self._finder.look(frame, pose, priors, sighting.box if sighting else None)
        return list(dict.fromkeys([*boxes, *more])), sighting, teammates

    def _from_candidates(
        self, sensors: Sensors, pose: CameraPose, priors: Priors
    ) -> tuple[list[Detection], Sighting | None, dict[int, Candidate]]:
        sightings = {each.box: each for each in sensors.candidates}
        candidates = [locate(box, self._camera, pose) for box in sightings]
        box = target.box if (target := choose(candidates, priors.target, priors)) else None
        return list(sightings), sightings[box] if box else None, identify(candidates, priors, box)
