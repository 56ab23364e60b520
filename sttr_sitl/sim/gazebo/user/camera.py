"""The camera of a user's model: which sensor it is, its scenario keys, and the copy of it that is drawn."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from pydantic import ValidationError

from sttr_sitl.autonomy.perception.settings import CameraMount, CameraSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.sim.gazebo.user.geometry import BASE, Frames
from sttr_sitl.sim.gazebo.user.xml import numbers, put, remove
from sttr_sitl.sim.scene.backdrop import ANTI_ALIASING_SAMPLES

ALIGNED = math.radians(0.1)
"""The most that counts as no turn. It lets 3.14 stand for π."""
_TOLERANCES = {"fov_deg": 0.05, "pitch_down_deg": 0.05, "offset_m": 0.001}
"""Within these a scenario agrees with the model, whose angles are rounded radians."""
_OVERRIDABLE = ("width", "height", "rate_hz")
"""The keys that a scenario may set against the model's own, since they decide what a flight costs."""
_COLOUR_TYPES = ("camera", "rgbd_camera", "rgbd")
"""The types of sensor that give a colour picture, in order of preference."""
_ANTI_ALIASING = "camera/image/anti_aliasing"
_STEEPEST = math.radians(60.5)
"""A camera that is pitched more than this cannot watch a target: `camera.pitch_down_deg` ends at 60°."""
_FOCAL_TOLERANCE = 0.05
"""A calibration is of the same camera if its focal length is within this share of the model's."""


@dataclass(frozen=True)
class ModelCamera:
    """What a model says of its camera."""

    source: Path
    link: str
    """The scoped name of the link that carries it."""
    sensor: Element
    keys: dict[str, Any]
    """Its values, as keys of the scenario's `camera` section."""
    ideal: bool
    """It has no distortion, square pixels and a centred principal point."""

    @classmethod
    def choose(cls, frames: Frames, source: Path) -> "ModelCamera":
        """The model's first camera that can watch a target. If none can, the error is about its first."""
        refusals = []
        for kind in _COLOUR_TYPES:
            for link, element in frames.links.items():
                for sensor in element.findall(f"sensor[@type='{kind}']"):
                    try:
                        return cls._read(frames, link, sensor, source)
                    except InputError as refusal:
                        refusals.append(refusal)
        if refusals:
            raise refusals[0]
        raise InputError(
            f'{source}: an observer needs a <sensor type="camera"> or an "rgbd_camera", and it has none'
        )

    @classmethod
    def _read(cls, frames: Frames, link: str, sensor: Element, source: Path) -> "ModelCamera":
        if any(joint.get("type") != "fixed" for joint in frames.joints_between(link, BASE)):
            raise InputError(f"{source}: its camera is on a moving joint. It must be fixed to {BASE}")
        body_from_sensor = np.linalg.inv(frames.model_from(BASE)) @ frames.model_from_part(link, sensor)
        width = round(numbers(sensor, "camera/image/width", "320")[0])  # these three defaults are SDF's
        height = round(numbers(sensor, "camera/image/height", "240")[0])
        fov = numbers(sensor, "camera/horizontal_fov", "1.047")[0]
        ideal = not any(
            any(numbers(sensor, f"camera/distortion/{k}")) for k in ("k1", "k2", "k3", "p1", "p2")
        )
        if (intrinsics := sensor.find("camera/lens/intrinsics")) is not None:
            fx, fy, cx, cy = (numbers(intrinsics, name)[0] for name in ("fx", "fy", "cx", "cy"))
            fov = 2 * math.atan2(width / 2, fx)
            ideal &= math.isclose(fx, fy, rel_tol=1e-3) and math.dist((cx, cy), (width / 2, height / 2)) < 1
        ahead, left, _ = body_from_sensor[:3, :3].T
        if np.abs(left - (0, 1, 0)).max() > ALIGNED:
            raise InputError(f"{source}: its camera is rolled or yawed. It may only be pitched up or down")
        pitch_down = math.atan2(-ahead[2], ahead[0])
        if abs(pitch_down) > _STEEPEST:
            raise InputError(
                f"{source}: its camera is pitched {math.degrees(pitch_down):.0f}° down. "
                "The most is 60° either way"
            )
        rate_hz = numbers(sensor, "update_rate")[0]
        keys = {
            "width": width,
            "height": height,
            "fov_deg": round(math.degrees(fov), 6),
            "mount": CameraMount.FIXED,
            "pitch_down_deg": round(math.degrees(pitch_down), 6) + 0.0,
            "offset_m": tuple(body_from_sensor[:3, 3].round(6).tolist()),
        }
        if rate_hz:
            keys["rate_hz"] = round(rate_hz)
        return cls(source=source, link=link, sensor=sensor, keys=keys, ideal=ideal)

    def applied_to(self, given: CameraSettings, as_flown: bool = False) -> CameraSettings:
        """The scenario's settings with the model's filled in. `as_flown` says that a run has stored them.

        A size or a rate that the scenario sets stands. Any other key that contradicts the model is an error.
        """
        written = _written_keys(given)
        overridden = set(_OVERRIDABLE) if as_flown else written.intersection(_OVERRIDABLE)
        keys = {key: value for key, value in self.keys.items() if key not in overridden}
        for key in sorted(written & set(keys)):
            ours = getattr(given, key)
            theirs = self.keys[key]
            close = key in _TOLERANCES and np.allclose(ours, theirs, 0, _TOLERANCES[key])
            if ours != theirs and not close:
                raise InputError(
                    f"camera.{key} is {ours}, but the camera of {self.source} has {theirs}. "
                    "Leave the key out, or change the model"
                )
        try:
            settings = CameraSettings.model_validate(dict(given) | keys)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(
                f"{self.source}: its camera gives camera.{first['loc'][0]} = {first['input']}. {first['msg']}"
            ) from None
        self._check_lens(settings)
        return settings

    def changes(self, flown: CameraSettings, keyed: bool = False) -> list[str]:
        """Each way in which the camera that `connect` makes differs from the model's, as a clause."""
        changes = [
            f"camera.{key} was {getattr(flown, key)}, not {self.keys[key]}"
            for key in _OVERRIDABLE
            if key in self.keys and getattr(flown, key) != self.keys[key]
        ]
        if self.sensor.get("type") != "camera":
            changes.append("its depth picture was not drawn")
        if keyed and any(numbers(self.sensor, "camera/noise/stddev")):
            changes.append("its own noise was off, since only camera.noise reaches the photograph too")
        if not keyed and self.sensor.find(_ANTI_ALIASING) is None:
            changes.append("anti-aliasing was off, since the model has no <anti_aliasing>")
        return changes

    def connect(self, model: Element, pinhole: Camera, rate_hz: float, keyed: bool = False) -> None:
        """Make its copy in a placed model send that ideal picture. Any lens is applied afterwards.

        `keyed` says that the picture goes before a photograph, which needs smooth edges and a clean key.
        """
        sensors = Frames(model).links[self.link].findall("sensor")
        sensor = next(each for each in sensors if each.get("name") == self.sensor.get("name"))
        name = model.get("name")
        sensor.set("type", "camera")
        put(sensor, "topic", f"/{name}/image")
        put(sensor, "update_rate", rate_hz)
        if keyed:
            put(sensor, _ANTI_ALIASING, ANTI_ALIASING_SAMPLES)
        elif sensor.find(_ANTI_ALIASING) is None:
            put(sensor, _ANTI_ALIASING, 1)  # one sample a pixel, where SDF's default is four
        for camera in sensor.findall("camera"):
            for tag in ("lens", "distortion", "triggered", "trigger_topic", "save", "depth_camera"):
                remove(camera, tag)
            if keyed:
                remove(camera, "noise")
            put(camera, "camera_info_topic", f"/{name}/camera_info")
            put(camera, "horizontal_fov", 2 * math.atan(pinhole.width / 2 / pinhole.fx))
            put(camera, "image/width", pinhole.width)
            put(camera, "image/height", pinhole.height)
            put(camera, "image/format", "R8G8B8")

    def _check_lens(self, settings: CameraSettings) -> None:
        if settings.calibration is None:
            if not self.ideal:
                raise InputError(
                    f"{self.source}: its camera has distortion, or off-centre or unequal intrinsics. "
                    "Give that lens as a file in camera.calibration"
                )
            return
        focal_px = settings.width / 2 / math.tan(math.radians(settings.fov_deg) / 2)
        if self.ideal and not math.isclose(settings.model().fx, focal_px, rel_tol=_FOCAL_TOLERANCE):
            raise InputError(
                f"camera.calibration has a focal length of {settings.model().fx:.0f} pixels, "
                f"but the camera of {self.source} has {focal_px:.0f}"
            )


def _written_keys(given: CameraSettings) -> set[str]:
    """The keys that someone chose. A copy of a scenario states every key, so only its changed ones count."""
    written = set(given.model_fields_set)
    if written != set(CameraSettings.model_fields):
        return written
    defaults = CameraSettings()
    return {key for key in written if getattr(given, key) != getattr(defaults, key)}
