"""The camera of a user's model, as the keys of the scenario's `camera` section."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from pydantic import ValidationError

from sttr_sitl.autonomy.perception.settings import CameraMount, CameraSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.sim.gazebo.user.xml import numbers

ALIGNED = math.radians(0.1)
"""The most that counts as no turn. It lets 3.14 stand for π."""
_TOLERANCES = {"fov_deg": 0.05, "pitch_down_deg": 0.05, "offset_m": 0.001}
"""Within these a scenario agrees with the model, whose angles are rounded radians."""
_FOCAL_TOLERANCE = 0.05
"""A calibration is of the same camera if its focal length is within this share of the model's."""


@dataclass(frozen=True)
class ModelCamera:
    """What a model says of its camera."""

    source: Path
    keys: dict[str, Any]
    ideal: bool
    """It has no distortion, square pixels and a centred principal point."""

    @classmethod
    def read(cls, sensor: Element, body_from_sensor: Array, source: Path) -> "ModelCamera":
        width, height = (round(numbers(sensor, f"camera/image/{side}")[0]) for side in ("width", "height"))
        fov = numbers(sensor, "camera/horizontal_fov")[0]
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
        rate_hz = numbers(sensor, "update_rate")[0]
        keys = {
            "width": width,
            "height": height,
            "fov_deg": round(math.degrees(fov), 6),
            "mount": CameraMount.FIXED,
            "pitch_down_deg": round(math.degrees(math.atan2(-ahead[2], ahead[0])), 6) + 0.0,
            "offset_m": tuple(body_from_sensor[:3, 3].round(6).tolist()),
        }
        return cls(source, keys | ({"rate_hz": round(rate_hz)} if rate_hz else {}), ideal)

    def applied_to(self, given: CameraSettings) -> CameraSettings:
        """The scenario's settings with the model's filled in. One that contradicts the model is an error."""
        defaults = CameraSettings()
        fields = CameraSettings.model_fields
        written = set(given.model_fields_set)
        if written == set(fields):  # a copy states every key, so only the changed ones were anyone's choice
            written = {key for key in fields if getattr(given, key) != getattr(defaults, key)}
        for key in sorted(written & set(self.keys)):
            ours = getattr(given, key)
            theirs = self.keys[key]
            close = key in _TOLERANCES and np.allclose(ours, theirs, 0, _TOLERANCES[key])
            if ours != theirs and not close:
                raise InputError(
                    f"camera.{key} is {ours}, but the camera of {self.source} has {theirs}. "
                    "Leave the key out, or change the model"
                )
        try:
            settings = CameraSettings.model_validate(dict(given) | self.keys)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(
                f"{self.source}: its camera gives camera.{first['loc'][0]} = {first['input']}. {first['msg']}"
            ) from None
        self._check_lens(settings)
        return settings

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
