"""Reads the first camera in ORB-SLAM 2's or 3's settings, and `fx`, `k1` and so on with no prefix."""

import logging

from sttr_sitl.config.text import quoted
from sttr_sitl.formats.calibration_file import Entries
from sttr_sitl.formats.calibrations import opencv
from sttr_sitl.formats.calibrations.parameters import Parameters, image_size, stated_size

_PREFIXES = ("Camera1.", "Camera.", "")
_RADIAL_TANGENTIAL, _FISHEYE = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"), ("k1", "k2", "k3", "k4")
_MODELS = {"pinhole": _RADIAL_TANGENTIAL, "kannalabrandt8": _FISHEYE, "rectified": ()}
"""Each `Camera.type`, with its coefficients in OpenCV's order."""

_note = logging.getLogger(__name__).warning


def recognises(entries: Entries) -> bool:
    """Whether the focal length is an entry of its own."""
    return entries.find("Camera1.fx", "Camera.fx") is not None or (
        entries.find("fx") is not None and not opencv.recognises(entries)
    )


def read(entries: Entries) -> Parameters:
    """Read the lens of the images that ORB-SLAM is given. Missing coefficients are zero."""
    if left := entries.find("LEFT.K"):
        return _left_camera(entries, left)
    prefix = next(prefix for prefix in _PREFIXES if entries.find(f"{prefix}fx"))
    fx, fy, cx, cy = (entries.number(prefix + name) for name in ("fx", "fy", "cx", "cy"))
    size = image_size(entries, entries.find("Camera.width"), entries.find("Camera.height")) or stated_size(
        entries
    )
    if not prefix and not entries.find("k1"):
        return Parameters((fx, fy, cx, cy), size, *opencv.distortion(entries))
    key = entries.find("Camera.type")
    # With no type, a fourth radial coefficient and no tangential one can only be a fisheye's.
    unnamed = (
        "kannalabrandt8" if entries.find(f"{prefix}k4") and not entries.find(f"{prefix}p1") else "pinhole"
    )
    if (model := entries.word(key) if key else unnamed) not in _MODELS:
        raise entries.error("Camera.type", f"{quoted(model)} is not supported. Use PinHole or KannalaBrandt8")
    if entries.find("Camera2.fx"):
        _note("note: %s holds two cameras. Camera1 is used", entries.path)
    distortion = tuple(entries.number(prefix + name, 0.0) for name in _MODELS[model])
    resized = image_size(entries, entries.find("Camera.newWidth"), entries.find("Camera.newHeight"))
    distortion = distortion if any(distortion[5:]) else distortion[:5]
    return Parameters((fx, fy, cx, cy), size, distortion, model == "kannalabrandt8", stretched=resized)


def _left_camera(entries: Entries, name: str) -> Parameters:
    """In a stereo file with `LEFT` entries, `Camera` describes the images after ORB-SLAM rectifies them."""
    _note("note: %s is for a stereo pair. LEFT, the left camera before rectification, is used", entries.path)
    distortion = tuple(entries.numbers(entries.find("LEFT.D") or name))
    if len(distortion) not in (4, 5, 8):
        raise entries.error("LEFT.D", "should be there, with 4, 5 or 8 numbers")
    size = image_size(entries, entries.find("LEFT.width"), entries.find("LEFT.height"))
    return Parameters(opencv.matrix(entries, name), size, distortion)
