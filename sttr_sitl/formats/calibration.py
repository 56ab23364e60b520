"""Makes a camera from a calibration file: it checks the lens, and fits it to the images' size."""

import logging
import math
from dataclasses import replace
from pathlib import Path

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.formats.calibration_file import Entries, read_entries
from sttr_sitl.formats.calibration_tools import Parameters, Size, first_camera, read_parameters

_MOUNTS = ("extrinsicRotation", "body_T_cam0", "Tbc", "IMU.T_b_c1")
"""Where VINS and ORB-SLAM keep the camera's place on their IMU, whose axes need not be the vehicle's."""
_OFF_CENTRE_SHARE = 0.1
"""A file with no image size is believed if its principal point is within this share of the image's middle."""
_ROTATED = (
    "The video seems rotated by 90° against the calibration. Turn it back, or calibrate on pictures that are "
    "turned as it is"
)

_note = logging.getLogger(__name__).warning


def read_calibration(path: Path, size: Size, *, recorded: bool = False, stored: Size | None = None) -> Camera:
    """Read the camera for images of `size`. A calibration of the same shape is scaled to it.

    `recorded` says that the images are footage and not a scenario's, which changes the advice in a refusal.
    `stored` is their size in a video whose pixels are not square. The calibration may be for either size.
    """
    return camera_from(read_entries(path), size, recorded=recorded, stored=stored)


def camera_from(entries: Entries, size: Size, *, recorded: bool, stored: Size | None = None) -> Camera:
    """Make the camera as `read_calibration` does, from entries that have been read."""
    path = entries.path
    entries = first_camera(entries)
    stated = read_parameters(entries)
    shown = size
    if stored is not None and _misfit(stated, stored) < _misfit(stated, shown):
        size = stored
    if stated.sensor is not None and size == stated.sensor.size:
        stated = stated.sensor
    camera = _camera(path, stated, stated.size or _assume_size(path, stated.intrinsics[2:], size, recorded))
    if stated.sensor is None:
        _check(path, camera)
    else:  # A region of interest may leave out the principal point.
        _check(path, _camera(path, stated.sensor, stated.sensor.size or size))
    if mount := entries.find(*_MOUNTS):
        message = "note: %s: only the lens is read, not %s. Give the camera's mount and clock offset yourself"
        logging.getLogger(__name__).warning(message, path, mount)
    camera = _resized(camera, size) if size == stated.stretched else _fit(path, camera, size, recorded)
    return camera if size == shown else _resized(camera, shown)


def _misfit(stated: Parameters, size: Size) -> float:
    """Measure how far the calibration's shape is from that of `size`. With no size, its centre shows it."""
    width, height = stated.size or stated.intrinsics[2:]
    return abs(math.atan2(height, width) - math.atan2(size[1], size[0]))


def _camera(path: Path, stated: Parameters, size: Size) -> Camera:
    fx, fy, cx, cy = stated.intrinsics
    if min(fx, fy) <= 1:
        raise InputError(f"{path}: the focal lengths are {fx:g} and {fy:g}, but should be in pixels")
    if stated.xi < 0 or (stated.xi and (stated.fisheye or len(stated.distortion) > 5)):
        raise InputError(f"{path}: xi should be zero or more, and goes with k1, k2, p1 and p2 alone")
    camera = Camera(*size, fx, fy, cx, cy, stated.distortion, stated.fisheye)
    return camera.unified(stated.xi) if stated.xi else camera


def _check(path: Path, camera: Camera) -> None:
    """Refuse parameters that cannot describe a real lens."""
    margins_u = (camera.cx, camera.width - camera.cx)
    margins_v = (camera.cy, camera.height - camera.cy)
    if min(*margins_u, *margins_v) <= 0:
        raise InputError(
            f"{path}: its principal point ({camera.cx:g}, {camera.cy:g}) is outside its image of "
            f"{camera.width} × {camera.height}"
        )
    nearest_edge = min(min(margins_u) / camera.fx, min(margins_v) / camera.fy)
    if camera.lens is not None and camera.lens.reach < nearest_edge / math.sqrt(2):
        raise InputError(
            f"{path}: its distortion folds back {camera.lens.reach * camera.fx:.0f} pixels from the centre, "
            "so most of the image has no direction. Check the model and the order of the coefficients"
        )


def _assume_size(path: Path, centre: tuple[float, float], size: Size, recorded: bool) -> Size:
    """Take a calibration that states no size to be for `size`, if its principal point bears that out."""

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


def _fit(path: Path, camera: Camera, size: Size, recorded: bool) -> Camera:
    """Scale the camera to `size`, or refuse a size of another shape."""
    own = camera.width, camera.height
    if own == size:
        return camera
    sizes = f"is for {own[0]} × {own[1]}, and the images are {size[0]} × {size[1]}"
    if not _same_shape(own, size):
        raise InputError(
            f"{path}: it {sizes}. {(_footage_advice if recorded else _scenario_advice)(camera, size)}"
        )
    _note("note: %s %s. It is scaled, which is right if both show the same view", path, sizes)
    return _resized(camera, size)


def _resized(camera: Camera, size: Size) -> Camera:
    """Give the camera whose images are this one's, resized."""
    across = size[0] / camera.width
    down = size[1] / camera.height
    # Scaling keeps the image's corner in place, and that is half a pixel from the origin.
    cx = (camera.cx + 0.5) * across - 0.5
    cy = (camera.cy + 0.5) * down - 0.5
    return replace(
        camera, width=size[0], height=size[1], fx=camera.fx * across, fy=camera.fy * down, cx=cx, cy=cy
    )


def _same_shape(own: Size, size: Size) -> bool:
    """Tell whether two sizes differ by one factor, but for rounding to whole pixels."""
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
        cx = camera.cx - spare[0] / 2
        cy = camera.cy - spare[1] / 2
        return (
            "The video seems cropped. If the crop is central, give the calibration the video's size, and a "
            f"principal point of ({cx:g}, {cy:g}). Otherwise calibrate in this video mode"
        )
    return "The video seems both scaled and cropped, or stretched. Calibrate in this video mode"
