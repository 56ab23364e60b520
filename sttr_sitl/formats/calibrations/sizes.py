"""Fits a calibration to the images' size, or says how the two differ."""

import logging
from dataclasses import replace
from pathlib import Path

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.formats.calibrations.parameters import Size

_OFF_CENTRE_SHARE = 0.1
"""A file with no image size is believed if its principal point is within this share of the image's middle."""
_ROTATED = (
    "The video seems rotated by 90° against the calibration. Turn it back, or calibrate on pictures that are "
    "turned as it is"
)

_note = logging.getLogger(__name__).warning


def assume_size(path: Path, centre: tuple[float, float], size: Size, recorded: bool) -> Size:
    """`size`, for a calibration that states none, if its principal point `centre` bears that out."""

    def is_middle(of: Size) -> bool:
        return max(abs(centre[0] / of[0] - 0.5), abs(centre[1] / of[1] - 0.5)) <= _OFF_CENTRE_SHARE

    if is_middle(size):
        _note("note: %s gives no image_width and image_height. It is taken to be for %d × %d", path, *size)
        return size
    advice = _ROTATED if recorded and is_middle((size[1], size[0])) else "Add image_width and image_height"
    raise InputError(
        f"{path}: it gives no image size, and its principal point ({centre[0]:g}, {centre[1]:g}) is far "
        f"from the middle of {size[0]} × {size[1]}. {advice}"
    )


def fit(path: Path, camera: Camera, size: Size, recorded: bool) -> Camera:
    """The camera scaled to `size`, if that has its shape. Only a scenario's images can change size."""
    own = camera.width, camera.height
    if own == size:
        return camera
    sizes = f"is for {own[0]} × {own[1]}, and the images are {size[0]} × {size[1]}"
    if not _same_shape(own, size):
        raise InputError(
            f"{path}: it {sizes}. {(_footage_advice if recorded else _scenario_advice)(camera, size)}"
        )
    _note("note: %s %s. It is scaled, which is right if both show the same view", path, sizes)
    return resized(camera, size)


def resized(camera: Camera, size: Size) -> Camera:
    """The camera whose images are this one's, resized."""
    across, down = size[0] / camera.width, size[1] / camera.height
    # Scaling keeps the image's corner in place, and that is half a pixel from the origin.
    cx, cy = (camera.cx + 0.5) * across - 0.5, (camera.cy + 0.5) * down - 0.5
    return replace(
        camera, width=size[0], height=size[1], fx=camera.fx * across, fy=camera.fy * down, cx=cx, cy=cy
    )


def _same_shape(own: Size, size: Size) -> bool:
    """Whether they differ by one factor, but for rounding to whole pixels."""
    across = size[0] / own[0]
    return abs(across * own[1] - size[1]) <= max(1.0, across)


def _scenario_advice(camera: Camera, size: Size) -> str:
    height, left_over = divmod(camera.height * size[0], camera.width)
    scaled = (
        ""
        if left_over or size[0] == camera.width
        else f", or a size of that shape such as {size[0]} × {height}"
    )
    return (
        "Another shape means an unknown crop, so it cannot be scaled. "
        f"Set camera.width={camera.width} and camera.height={camera.height}{scaled}"
    )


def _footage_advice(camera: Camera, size: Size) -> str:
    if _same_shape((camera.height, camera.width), size):
        return _ROTATED
    spare = camera.width - size[0], camera.height - size[1]
    if min(spare) == 0:
        cx, cy = camera.cx - spare[0] / 2, camera.cy - spare[1] / 2
        return (
            "The video seems cropped. If the crop is central, give the calibration the video's size, and a "
            f"principal point of ({cx:g}, {cy:g}). Otherwise calibrate in this video mode"
        )
    return "The video seems both scaled and cropped, or stretched. Calibrate in this video mode"
