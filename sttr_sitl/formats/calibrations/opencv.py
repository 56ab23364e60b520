"""Reads a camera matrix with its distortion coefficients, as OpenCV, ROS and plain scripts write them."""

import logging

from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.calibration_file import Entries
from sttr_sitl.formats.calibrations.parameters import Parameters, stated_size

_MATRIX = ("camera_matrix", "K", "mtx", "K_matrix", "intrinsic_matrix", "cam_K", "intrinsics")
_COEFFICIENTS = (
    *("distortion_coefficients", "distortion_coeffs", "dist_coeffs", "dist_coeff", "D", "dist"),
    *("dist_coefs", "distortion"),
)
_RADIAL_TANGENTIAL = ("plumb_bob", "rational_polynomial", "radtan", "radial-tangential", "none")
_FISHEYE = ("equidistant", "fisheye")
_COUNTS = (4, 5, 8, 12, 14)
"""The numbers of coefficients that OpenCV's models have."""
_LARGEST_SKEW_PX = 0.5
"""A skew is ignored if it moves no pixel by more than this, which is about a calibration's own error."""

_note = logging.getLogger(__name__).warning


def recognises(entries: Entries) -> bool:
    """Whether there is a camera matrix, under any of its usual names."""
    return entries.find(*_MATRIX) is not None


def read(entries: Entries) -> Parameters:
    """Read the matrix and the coefficients. An entry `xi` marks OpenCV's omnidirectional model."""
    name = entries.find(*_MATRIX) or ""
    xi = entries.number("xi", 0.0)
    return Parameters(matrix(entries, name), stated_size(entries), *distortion(entries), xi)


def matrix(entries: Entries, name: str) -> tuple[float, float, float, float]:
    """fx, fy, cx and cy from the 3 × 3 matrix `name`."""
    fx, skew, cx, zero, fy, cy, *last = entries.numbers(name, 9)
    if [zero, *last] != [0, 0, 0, 1]:
        raise entries.error(name, "should be fx, 0, cx, 0, fy, cy, 0, 0, 1. Is it transposed, or empty?")
    if abs(skew * cy) > _LARGEST_SKEW_PX * abs(fy):
        raise entries.error(name, f"a skew of {skew:g} is not supported. Calibrate with the skew fixed at 0")
    return fx, fy, cx, cy


def distortion(entries: Entries, name: str | None = None) -> tuple[tuple[float, ...], bool]:
    """The coefficients, under `name` or a usual name, and whether they are a fisheye's."""
    fisheye = _is_fisheye(entries)
    if (name := name or entries.find(*_COEFFICIENTS)) is None:
        if fisheye is not None or _may_hold_distortion(entries):
            raise InputError(f"{entries.path}: found no distortion_coefficients. For none, give five zeros")
        _note("note: %s gives no distortion_coefficients, so the lens is taken to have none", entries.path)
        return (), False
    values = entries.numbers(name)
    if fisheye is None and len(values) == 4 and any(values) and not entries.find("xi"):
        message = (
            "note: %s names no model, so %s is read as k1, k2, p1, p2. For a fisheye add fisheye_model: 1"
        )
        _note(message, entries.path, name)
    most = 4 if fisheye else 8
    if len(values) not in (0, *_COUNTS) or any(values[most:]):
        needed = "a fisheye has 4" if fisheye else "only 4, 5 or 8 are supported (no thin prism or tilt)"
        raise entries.error(name, f"has {len(values)} numbers, but {needed}")
    return tuple(values[:most]), bool(fisheye)


def _is_fisheye(entries: Entries) -> bool | None:
    """None if the file names no model. ROS Melodic wrote the distortion's model under `camera_model`."""
    for name in filter(None, map(entries.find, ("camera_model", "distortion_model", "model"))):
        if (model := entries.word(name)) in ("", "pinhole", "omni"):
            continue
        if model in (known := _RADIAL_TANGENTIAL + _FISHEYE):
            return model in _FISHEYE
        if name != entries.find("model"):  # which may as well be the camera's make
            raise entries.error(name, f"{quoted(model)} is not supported. Use one of {', '.join(known)}")
    if key := entries.find("fisheye_model", "fisheye"):
        if (flag := entries.word(key)) not in ("0", "false", "no", "1", "true", "yes"):
            raise entries.error(key, f"should be 0 or 1, not {quoted(flag)}")
        return flag in ("1", "true", "yes")
    return None


def _may_hold_distortion(entries: Entries) -> bool:
    """Whether coefficients may be there under a name that is not known, so that ignoring them is unsafe."""
    for name, value in entries.values.items():
        if "dist" in str(name).lower() or str(name).lower() in ("k1", "kc"):
            return True
        try:
            if not isinstance(value, str) and len(entries.numbers(name)) in _COUNTS[:3]:
                return True
        except InputError:
            continue
    return False
