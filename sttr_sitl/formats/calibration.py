"""A camera from a calibration file. A new tool's form is one module in `calibrations`, listed here."""

import logging
import math
from pathlib import Path
from typing import Protocol

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.formats.calibration_file import Entries, read_entries
from sttr_sitl.formats.calibrations import kalibr, opencv, orb_slam, ros, sizes, vins
from sttr_sitl.formats.calibrations.parameters import Parameters, Size


class CalibrationFormat(Protocol):
    """One tool's names for the parameters."""

    def recognises(self, entries: Entries) -> bool: ...

    def read(self, entries: Entries) -> Parameters: ...


_FORMATS: tuple[CalibrationFormat, ...] = (vins, orb_slam, kalibr, ros, opencv)
_MOUNTS = ("extrinsicRotation", "body_T_cam0", "Tbc", "IMU.T_b_c1")
"""Where VINS and ORB-SLAM keep the camera's place on their IMU, whose axes need not be the vehicle's."""


def read_calibration(path: Path, size: Size, *, recorded: bool = False) -> Camera:
    """The camera for images of `size`. A calibration of the same shape is scaled to it.

    `recorded` says that the images are footage and not a scenario's, which changes the advice in a refusal.
    """
    return camera_from(read_entries(path), size, recorded=recorded)


def camera_from(entries: Entries, size: Size, *, recorded: bool) -> Camera:
    """As `read_calibration`, from entries that have been read."""
    path, entries = entries.path, kalibr.first_camera(entries)
    if (reader := next((each for each in _FORMATS if each.recognises(entries)), None)) is None:
        raise InputError(
            f"{path}: found no camera_matrix or intrinsics. It should be a calibration from OpenCV, ROS, "
            "Kalibr, VINS or ORB-SLAM, or a 3 × 3 matrix"
        )
    stated = reader.read(entries)
    if stated.sensor is not None and size == stated.sensor.size:
        stated = stated.sensor
    camera = _camera(
        path, stated, stated.size or sizes.assume_size(path, stated.intrinsics[2:], size, recorded)
    )
    if stated.sensor is None:
        _check(path, camera)
    else:  # A region of interest may leave out the principal point.
        _check(path, _camera(path, stated.sensor, stated.sensor.size or size))
    if mount := entries.find(*_MOUNTS):
        message = "note: %s: only the lens is read, not %s. Give the camera's mount and clock offset yourself"
        logging.getLogger(__name__).warning(message, path, mount)
    return (
        sizes.resized(camera, size) if size == stated.stretched else sizes.fit(path, camera, size, recorded)
    )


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
    margins_u, margins_v = (camera.cx, camera.width - camera.cx), (camera.cy, camera.height - camera.cy)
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
