"""From a renderer's ideal picture to the frame that a camera delivers: lens, sensor noise and JPEG."""

import math
from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.perception.settings import CameraSettings
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.images import encode_jpeg
from sttr_sitl.core.stamped import Array, Frame, Image
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.sensor_errors import SensorErrors
from sttr_sitl.sim.shutter import CameraErrors

_WIDEST_TANGENT = math.tan(math.radians(72))
"""A pinhole picture cannot reach 90° off its axis. A lens sees black past this to a side, up or down."""
_LARGEST_RENDER_PX = 2048
"""The longest side that is rendered, unless the camera's own is longer. It bounds a wide lens's cost."""
_MARGIN_PX = 2
"""Interpolation reads one pixel past the last that a lens needs, and rounding may take another."""
_WIDEST_MARGIN = 0.5
"""The widest margin for a camera's errors, as a share of the picture's side. It holds a turn of about 20°."""
_OUTSIDE = -10.0
"""A pixel coordinate at which resampling finds black."""
_NOISE_SLACK = 1 << 16
"""How many different frames of noise there are."""


@lru_cache(maxsize=1)
def _tangents(camera: Camera) -> NDArray[np.float32]:
    """Return x/z and y/z of each pixel's ray, (rows, columns, 2), or NaN where no pinhole picture reaches."""
    tangents = np.full((camera.height, camera.width, 2), np.nan, np.float32)
    for v, row in enumerate(tangents):
        pixels = np.column_stack([np.arange(camera.width), np.full(camera.width, float(v))])
        rays = camera.rays(pixels)
        ahead = np.flatnonzero(np.abs(rays[:, :2]).max(axis=1) <= _WIDEST_TANGENT * rays[:, 2])
        # Past the fold of a distortion polynomial, no ray comes back to its pixel.
        lit = ahead[np.abs(camera.pixels(rays[ahead]) - pixels[ahead]).max(axis=1) < 0.1]
        row[lit] = rays[lit, :2] / rays[lit, 2:]
    return tangents


def pinhole_for(camera: Camera) -> Camera:
    """Return the ideal camera to render: this one if it is ideal, or else one that covers its view."""
    centred = (camera.cx, camera.cy) == ((camera.width - 1) / 2, (camera.height - 1) / 2)
    if centred and camera.fx == camera.fy and camera.lens is None:
        return camera
    reach = np.nanmax(np.abs(_tangents(camera)), axis=(0, 1)).tolist()
    half_side = max(_LARGEST_RENDER_PX, camera.width, camera.height) // 2 - _MARGIN_PX
    focal = min(max(camera.fx, camera.fy), math.floor(half_side / max(reach)))
    width, height = (8 * math.ceil((side * focal + _MARGIN_PX) / 4) for side in reach)
    return Camera(width, height, fx=focal, fy=focal, cx=(width - 1) / 2, cy=(height - 1) / 2)


def rendered_camera(scenario: Scenario, camera: Camera) -> Camera:
    """Return the ideal camera that a flight renders, with a margin for what its cameras' errors turn in."""
    pinhole = pinhole_for(camera)
    if scenario.perception.kind != "vision":
        return pinhole
    margins = [SensorErrors(scenario, name).camera.margin_px(pinhole) for name in scenario.observers.names]
    size = np.array([pinhole.width, pinhole.height])
    margin = np.minimum(np.nan_to_num(margins).max(axis=0), _WIDEST_MARGIN * size)
    if not margin.any():
        return pinhole
    width, height = (size + 8 * np.ceil(margin / 4).astype(int)).tolist()
    return Camera(width, height, fx=pinhole.fx, fy=pinhole.fy, cx=(width - 1) / 2, cy=(height - 1) / 2)


class Optics:
    """Turns a renderer's pictures into one camera's frames."""

    def __init__(
        self,
        camera: Camera,
        settings: CameraSettings,
        rng: np.random.Generator,
        errors: CameraErrors | None = None,
    ) -> None:
        self._errors = errors or CameraErrors()
        self._shape = (camera.height, camera.width, 3)
        self._quality = settings.jpeg_quality
        self._rng = rng
        pinhole = pinhole_for(camera)
        self._pinhole = pinhole
        self._lens_map = None
        if pinhole is not camera:
            sources = _tangents(camera) * pinhole.fx + (pinhole.cx, pinhole.cy)
            self._lens_map = np.nan_to_num(sources, nan=_OUTSIDE).astype(np.float32)
        # Drawing a million normal numbers a frame is slow, so each frame takes a random slice of one draw.
        noise = np.rint(
            rng.standard_normal(math.prod(self._shape) + _NOISE_SLACK, np.float32) * settings.noise
        )
        self._brighter = np.clip(noise, 0, 255).astype(np.uint8)
        self._darker = np.clip(-noise, 0, 255).astype(np.uint8)

    def expose(self, t: float, picture: Image | None, rate: Array | None = None) -> Frame:
        """Return the frame for a picture, or for a covered lens. The camera turns at `rate` (3,) rad/s."""
        if picture is not None:
            picture = self._errors.picture(picture, np.zeros(3) if rate is None else rate, self._pinhole)
        if picture is None:
            light = np.zeros(self._shape, np.uint8)
        elif self._lens_map is None:
            light = picture
        else:
            light = np.asarray(cv2.remap(picture, self._lens_map, None, cv2.INTER_LINEAR), np.uint8)
        return Frame(t, pixels=None, jpeg=self._encode(light, int(self._rng.integers(_NOISE_SLACK))))

    def _encode(self, light: Image, noise_start: int) -> bytes:
        """Add the slice of noise that begins at `noise_start`, and encode the result as JPEG."""
        drawn = slice(noise_start, noise_start + light.size)
        signal = cv2.cvtColor(light, cv2.COLOR_RGB2BGR)
        cv2.add(signal, self._brighter[drawn].reshape(light.shape), signal)
        cv2.subtract(signal, self._darker[drawn].reshape(light.shape), signal)
        return encode_jpeg(np.asarray(signal, np.uint8), self._quality)
