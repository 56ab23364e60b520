"""What a real camera does to an ideal picture: a turned mount, a focal error, a rolling shutter and blur."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import MIN_LENGTH, length, turned
from sttr_sitl.core.geometry.vectors import rotate
from sttr_sitl.core.stamped import Array, Image

_CELL_PX = 32
"""The pitch of the grid on which the warp is exact. Between nodes it is within 0.05 px, for a 2° error."""
_LEAST_BLUR_PX = 0.7
"""The shortest streak that is drawn. Less is hidden by the blur of resampling the picture."""
_MOST_BLUR_PX = 60.0
"""The longest streak that is drawn, which bounds the cost in a tumble. Nothing can be detected by then."""
_BRISK_TURN_RAD_S = 1.0
"""The fastest turn for whose skew a margin is rendered. Observers are slower but in a sudden manoeuvre."""


@dataclass(frozen=True)
class CameraErrors:
    """How one real camera differs from the one that is stated, and what that does to its pictures.

    The middle row is exposed at the frame's time. Only the camera's rotation skews and blurs the picture.
    In every method, `rate` (3,) is the camera's angular velocity in its own frame, in rad/s.
    """

    stated_from_true: Array = field(default_factory=lambda: np.eye(3))
    """The rotation (3, 3) from the true camera's frame to that of the camera as it is said to be mounted."""
    focal_scale: float = 1.0
    """The true focal length over the stated one."""
    exposure_s: float = 0.0
    readout_s: float = 0.0

    @cached_property
    def _warps(self) -> bool:
        """Whether any point of the picture is moved."""
        return (
            self.focal_scale != 1 or self.readout_s > 0 or (self.stated_from_true != np.eye(3)).any().item()
        )

    def apparent(self, points: Array, rate: Array, camera: Camera) -> Array:
        """Return points (n, 3) of the stated camera's frame, moved to where the picture shows them."""
        if not self._warps:
            return points
        shown = []
        for true in points @ self.stated_from_true:
            x, y, z = true.tolist()
            for _ in range(2):  # the row decides the time, and the time moves the row
                row = self.focal_scale * camera.fy * y / max(z, 1e-6) / camera.height
                x, y, z = turned(true, rate * (-self.readout_s * min(max(row, -1), 1))).tolist()
            x *= self.focal_scale
            y *= self.focal_scale
            scale = length(true) / max(math.hypot(x, y, z), MIN_LENGTH)
            shown.append((x * scale, y * scale, z * scale))
        return np.array(shown).reshape(-1, 3)

    def picture(self, ideal: Image, rate: Array, pinhole: Camera) -> Image:
        """Return the picture that this camera takes, from the ideal one.

        That may have a margin round the view of `pinhole`. What it lacks is mirrored in from its edges.
        """
        has_margin = ideal.shape[:2] != (pinhole.height, pinhole.width)
        picture = self._warp(ideal, rate, pinhole) if self._warps or has_margin else ideal
        streak = pinhole.fx * self.exposure_s * np.array([-rate[1], rate[0]])
        return picture if math.hypot(*streak) < _LEAST_BLUR_PX else _blurred(picture, streak)

    def margin_px(self, pinhole: Camera) -> Array:
        """Return how far (2,) past the sides, and past the top and bottom, of `pinhole` this camera sees."""
        if not self._warps:
            return np.zeros(2)
        last = np.array([pinhole.width - 1, pinhole.height - 1])
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * last
        rates = _BRISK_TURN_RAD_S * np.vstack([np.eye(3), -np.eye(3)])
        sources = np.vstack([self._sources(corners, rate, pinhole) for rate in rates])
        return np.asarray(np.maximum(np.maximum(-sources, sources - last).max(axis=0), 0))

    def _sources(self, pixels: Array, rate: Array, pinhole: Camera) -> Array:
        """Return where (n, 2) the ideal picture has what this camera shows at `pixels` (n, 2)."""
        rays = pinhole.rays(pixels) / (self.focal_scale, self.focal_scale, 1)
        delays = self.readout_s * (pixels[:, 1:] - pinhole.cy) / pinhole.height
        return pinhole.pixels(rotate(delays * rate, rays) @ self.stated_from_true.T)

    def _warp(self, ideal: Image, rate: Array, pinhole: Camera) -> Image:
        """Move the ideal picture's pixels, by a map that is worked out on a grid and interpolated."""
        across, down = (
            (np.arange(-1, side // _CELL_PX + 2) + 0.5) * _CELL_PX - 0.5
            for side in (pinhole.width, pinhole.height)
        )
        nodes = np.stack(np.meshgrid(across, down), axis=-1).reshape(-1, 2)
        margin = (np.array(ideal.shape[1::-1]) - (pinhole.width, pinhole.height)) / 2
        sources = (self._sources(nodes, rate, pinhole) + margin).astype(np.float32)
        inside = np.s_[_CELL_PX : _CELL_PX + pinhole.height, _CELL_PX : _CELL_PX + pinhole.width]
        u, v = (
            cv2.resize(each.reshape(len(down), -1), None, fx=_CELL_PX, fy=_CELL_PX)[inside]
            for each in sources.T
        )
        padded = cv2.cvtColor(ideal, cv2.COLOR_RGB2RGBA)  # OpenCV remaps four channels faster than three
        warped = cv2.remap(padded, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
        return np.asarray(cv2.cvtColor(warped, cv2.COLOR_RGBA2RGB), np.uint8)


def _blurred(picture: Image, streak: Array) -> Image:
    """Return the mean of the picture along a line of `streak` (u, v) pixels about each pixel."""
    streak = streak * min(1.0, _MOST_BLUR_PX / math.hypot(*streak))
    places = np.linspace(-0.5, 0.5, 4 * math.ceil(math.hypot(*streak)) + 1)[:, None] * streak
    across, down = (
        np.maximum(0, 1 - np.abs(np.arange(-reach, reach + 1) - along[:, None]))
        for reach, along in zip(np.ceil(np.abs(streak) / 2), places.T, strict=True)
    )
    kernel = down.T @ across
    return np.asarray(cv2.filter2D(picture, -1, (kernel / kernel.sum()).astype(np.float32)), np.uint8)
