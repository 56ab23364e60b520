"""Reads a lens under the names that each calibration tool gives its parameters.

A new tool needs one function that recognises its entries, one that reads them, and a line in `_TOOLS`.
"""

import logging
from dataclasses import dataclass, replace

from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.calibration_file import Entries

Size = tuple[int, int]
"""Width and height in pixels."""
_MATRIX = ("camera_matrix", "K", "mtx", "K_matrix", "intrinsic_matrix", "cam_K", "intrinsics")
_COEFFICIENTS = (
    *("distortion_coefficients", "distortion_coeffs", "dist_coeffs", "dist_coeff", "D", "dist"),
    *("dist_coefs", "distortion"),
)
_RADIAL_TANGENTIAL_NAMES = ("plumb_bob", "rational_polynomial", "radtan", "radial-tangential", "none")
_FISHEYE_NAMES = ("equidistant", "fisheye")
_COUNTS = (4, 5, 8, 12, 14)
"""The numbers of coefficients that OpenCV's models have."""
_LARGEST_SKEW_PX = 0.5
"""A skew is ignored if it moves no pixel by more than this, which is about a calibration's own error."""
_PINHOLE = ("fx", "fy", "cx", "cy")
_RADIAL_TANGENTIAL = ("k1", "k2", "p1", "p2")
_RATIONAL = (*_RADIAL_TANGENTIAL, "k3", "k4", "k5", "k6")
_VINS_MODELS = {
    "pinhole": (_PINHOLE, _RADIAL_TANGENTIAL),
    "pinhole_full": (_PINHOLE, _RATIONAL),
    "mei": (("gamma1", "gamma2", "u0", "v0"), _RADIAL_TANGENTIAL),
    "kannala_brandt": (("mu", "mv", "u0", "v0"), ("k2", "k3", "k4", "k5")),
}
"""For each model, its names for fx, fy, cx and cy, and for the coefficients in OpenCV's order."""
_ORB_SLAM_PREFIXES = ("Camera1.", "Camera.", "")
_ORB_SLAM_MODELS = {"pinhole": _RATIONAL, "kannalabrandt8": ("k1", "k2", "k3", "k4"), "rectified": ()}
"""Each `Camera.type`, with its coefficients in OpenCV's order."""

_note = logging.getLogger(__name__).warning


@dataclass(frozen=True)
class Parameters:
    """A lens as a file states it, before it is checked against the images.

    The fields mean what they mean in `Camera`, except that a unified model is not yet normalised.
    """

    intrinsics: tuple[float, float, float, float]
    """fx, fy, cx, cy in pixels."""
    size: Size | None
    distortion: tuple[float, ...] = ()
    fisheye: bool = False
    xi: float = 0.0
    stretched: Size | None = None
    """A size of another shape to which the file says that its images are resized."""
    sensor: "Parameters | None" = None
    """The whole sensor's parameters, if these are for a binned or cropped part of it."""


def image_size(entries: Entries, width: str | None, height: str | None) -> Size | None:
    """Read the size in the entries `width` and `height`, which may be one and the same entry."""
    if width is None or height is None:
        return None
    sides = (
        entries.numbers(width, 2)
        if width == height
        else entries.numbers(width, 1) + entries.numbers(height, 1)
    )
    if not all(side >= 1 and side.is_integer() for side in sides):
        raise entries.error(width, f"{sides[0]:g} × {sides[1]:g} is not an image size")
    return int(sides[0]), int(sides[1])


def stated_size(entries: Entries) -> Size | None:
    """Read the image size, under any of its usual names."""
    width = entries.find("image_width", "width", "w")
    height = entries.find("image_height", "height", "h")
    both = entries.find("resolution", "image_size", "camera_resolution", "DIM")
    return image_size(entries, width, height) or image_size(entries, both, both)


def _is_opencv(entries: Entries) -> bool:
    """Whether there is a camera matrix, under any of its usual names."""
    return entries.find(*_MATRIX) is not None


def _read_opencv(entries: Entries) -> Parameters:
    """Read the matrix and the coefficients. An entry `xi` marks OpenCV's omnidirectional model."""
    name = entries.find(*_MATRIX) or ""
    xi = entries.number("xi", 0.0)
    return Parameters(_matrix(entries, name), stated_size(entries), *_distortion(entries), xi)


def _matrix(entries: Entries, name: str) -> tuple[float, float, float, float]:
    """Read fx, fy, cx and cy from the 3 × 3 matrix `name`."""
    fx, skew, cx, zero, fy, cy, *last = entries.numbers(name, 9)
    if [zero, *last] != [0, 0, 0, 1]:
        raise entries.error(name, "should be fx, 0, cx, 0, fy, cy, 0, 0, 1. Is it transposed, or empty?")
    if abs(skew * cy) > _LARGEST_SKEW_PX * abs(fy):
        raise entries.error(name, f"a skew of {skew:g} is not supported. Calibrate with the skew fixed at 0")
    return fx, fy, cx, cy


def _distortion(entries: Entries, name: str | None = None) -> tuple[tuple[float, ...], bool]:
    """Read the coefficients, under `name` or a usual name, and whether they are a fisheye's."""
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
    """Tell whether the file's model is a fisheye, or give None if it names no model.

    ROS Melodic wrote the distortion's model under `camera_model`.
    """
    for name in filter(None, map(entries.find, ("camera_model", "distortion_model", "model"))):
        if (model := entries.word(name)) in ("", "pinhole", "omni"):
            continue
        if model in (known := _RADIAL_TANGENTIAL_NAMES + _FISHEYE_NAMES):
            return model in _FISHEYE_NAMES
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


def _is_camera_info(entries: Entries) -> bool:
    """Whether there is a camera matrix with ROS's binning or region of interest."""
    partial = entries.find("binning_x", "binning_y") or entries.section("roi").find("x_offset")
    return _is_opencv(entries) and partial is not None


def _read_camera_info(entries: Entries) -> Parameters:
    """Read the lens of the images that a ROS camera sends, from a matrix that is for its whole sensor."""
    whole = _read_opencv(entries)
    if whole.size is None:
        return whole
    roi = entries.section("roi")
    # Zero stands for no binning, and for the whole sensor.
    across, down = (max(entries.number(name, 0.0), 1.0) for name in ("binning_x", "binning_y"))
    width = roi.number("width", 0.0) or whole.size[0]
    height = roi.number("height", 0.0) or whole.size[1]
    left = roi.number("x_offset", 0.0)
    top = roi.number("y_offset", 0.0)
    if min(left, top) < 0 or left + width > whole.size[0] or top + height > whole.size[1]:
        raise entries.error("roi", f"is not within the sensor's {whole.size[0]} × {whole.size[1]}")
    if width < across or height < down:
        raise entries.error("roi", "leaves no pixels after binning")
    if (across, down, width, height) == (1, 1, *whole.size):
        return whole
    fx, fy, cx, cy = whole.intrinsics
    intrinsics = fx / across, fy / down, (cx - left + 0.5) / across - 0.5, (cy - top + 0.5) / down - 0.5
    return replace(
        whole, intrinsics=intrinsics, size=(int(width // across), int(height // down)), sensor=whole
    )


def first_camera(entries: Entries) -> Entries:
    """Give `cam0`'s entries if the file lists cameras, as Kalibr's does, and else its own."""
    if not (camera := entries.section("cam0")).values:
        return entries
    if entries.find("cam1"):
        logging.getLogger(__name__).warning("note: %s holds several cameras. cam0 is used", entries.path)
    return camera


def _is_kalibr(entries: Entries) -> bool:
    """Whether `intrinsics` is a list and not a matrix."""
    name = entries.find("intrinsics")
    return (
        name is not None and not entries.find("camera_matrix", "K", "mtx") and len(entries.numbers(name)) != 9
    )


def _read_kalibr(entries: Entries) -> Parameters:
    """Read one camera of Kalibr's camchain, or EuRoC's sensor.yaml.

    `intrinsics` is fu, fv, pu, pv. The `omni` model puts xi before them.
    """
    name = entries.find("intrinsics") or ""
    key = entries.find("camera_model")
    model = entries.word(key) if key else "pinhole"
    if key and model in ("ds", "eucm"):
        raise entries.error(key, f"{quoted(model)} is not supported. Calibrate as pinhole or omni")
    if key and model == "omni" and len(entries.numbers(name)) != 5:
        raise entries.error(key, "'omni' is not supported without its five intrinsics: xi, fu, fv, pu, pv")
    *xi, fx, fy, cx, cy = entries.numbers(name, 5 if model == "omni" else 4)
    return Parameters((fx, fy, cx, cy), stated_size(entries), *_distortion(entries), xi=sum(xi))


def _is_vins(entries: Entries) -> bool:
    """Whether there is an entry that only VINS and CamOdoCal have."""
    return (
        entries.find("projection_parameters", "poly_parameters", "cam0_calib", "estimate_extrinsic")
        is not None
    )


def _read_vins(entries: Entries) -> Parameters:
    """Read the lens of a VINS configuration: that of `model_type`, or the one whose parameters are there.

    Its `fisheye` entry only switches a mask on, and says nothing of the lens.
    """
    projection = entries.section("projection_parameters")
    key = entries.find("model_type")
    named = next(
        (model for model, (names, _) in _VINS_MODELS.items() if projection.find(names[0])), "pinhole"
    )
    if (model := entries.word(key) if key else named) not in _VINS_MODELS:
        raise entries.error(
            "model_type", f"{quoted(model)} is not supported. Use one of {', '.join(_VINS_MODELS).upper()}"
        )
    if not projection.values and (other := entries.find("cam0_calib")):
        raise entries.error(other, f"the lens is in the file {quoted(entries.values[other])}. Give that one")
    if not projection.values:
        raise entries.error("projection_parameters", "missing, so this VINS configuration holds no lens")
    names, coefficients = _VINS_MODELS[model]
    fx, fy, cx, cy = map(projection.number, names)
    fisheye = model == "kannala_brandt"
    distortion = tuple(
        map((projection if fisheye else entries.section("distortion_parameters")).number, coefficients)
    )
    xi = entries.section("mirror_parameters").number("xi") if model == "mei" else 0.0
    return Parameters((fx, fy, cx, cy), stated_size(entries), distortion, fisheye, xi)


def _is_orb_slam(entries: Entries) -> bool:
    """Whether the focal length is an entry of its own."""
    return entries.find("Camera1.fx", "Camera.fx") is not None or (
        entries.find("fx") is not None and not _is_opencv(entries)
    )


def _read_orb_slam(entries: Entries) -> Parameters:
    """Read the first camera of ORB-SLAM's settings, or bare `fx` and `k1`. Missing coefficients are zero."""
    if left := entries.find("LEFT.K"):
        return _left_camera(entries, left)
    prefix = next(prefix for prefix in _ORB_SLAM_PREFIXES if entries.find(f"{prefix}fx"))
    fx, fy, cx, cy = (entries.number(prefix + name) for name in ("fx", "fy", "cx", "cy"))
    size = image_size(entries, entries.find("Camera.width"), entries.find("Camera.height")) or stated_size(
        entries
    )
    if not prefix and not entries.find("k1"):
        return Parameters((fx, fy, cx, cy), size, *_distortion(entries))
    key = entries.find("Camera.type")
    # With no type, a fourth radial coefficient and no tangential one can only be a fisheye's.
    unnamed = (
        "kannalabrandt8" if entries.find(f"{prefix}k4") and not entries.find(f"{prefix}p1") else "pinhole"
    )
    if (model := entries.word(key) if key else unnamed) not in _ORB_SLAM_MODELS:
        raise entries.error("Camera.type", f"{quoted(model)} is not supported. Use PinHole or KannalaBrandt8")
    if entries.find("Camera2.fx"):
        _note("note: %s holds two cameras. Camera1 is used", entries.path)
    distortion = tuple(entries.number(prefix + name, 0.0) for name in _ORB_SLAM_MODELS[model])
    resized = image_size(entries, entries.find("Camera.newWidth"), entries.find("Camera.newHeight"))
    distortion = distortion if any(distortion[5:]) else distortion[:5]
    return Parameters((fx, fy, cx, cy), size, distortion, model == "kannalabrandt8", stretched=resized)


def _left_camera(entries: Entries, name: str) -> Parameters:
    """Read a stereo file's `LEFT` entries. Its `Camera` is for the images after they are rectified."""
    _note("note: %s is for a stereo pair. LEFT, the left camera before rectification, is used", entries.path)
    distortion = tuple(entries.numbers(entries.find("LEFT.D") or name))
    if len(distortion) not in (4, 5, 8):
        raise entries.error("LEFT.D", "should be there, with 4, 5 or 8 numbers")
    size = image_size(entries, entries.find("LEFT.width"), entries.find("LEFT.height"))
    return Parameters(_matrix(entries, name), size, distortion)


def _is_gyroflow(entries: Entries) -> bool:
    return entries.find("fisheye_params") is not None


def _read_gyroflow(entries: Entries) -> Parameters:
    """Read a Gyroflow lens profile. Its lens is under `fisheye_params`, whichever model it has."""
    for name in filter(None, map(entries.find, ("digital_lens", "interpolations"))):
        if entries.values[name] not in (None, "", "null", {}):
            cause = "a picture that the camera warps or zooms is not supported. Record in a plain mode"
            raise entries.error(name, cause)
    for name in ("input_horizontal_stretch", "input_vertical_stretch"):
        if entries.number(name, 1.0) not in (0, 1):  # Zero stands for no stretch.
            raise entries.error(name, "a stretched picture is not supported. Calibrate with no stretch")
    key = entries.find("distortion_model")
    model = entries.word(key) if key else ""
    if model not in ("", "none", "null", "opencv_fisheye", "opencv_standard"):
        cause = f"{quoted(model)} is not supported. Use opencv_fisheye or opencv_standard"
        raise entries.error("distortion_model", cause)
    lens = entries.section("fisheye_params")
    if not _is_opencv(lens):
        raise entries.error("fisheye_params", "has no camera_matrix")
    lens = Entries(entries.path, lens.values | {"fisheye_model": model != "opencv_standard"})
    return replace(_read_opencv(lens), size=stated_size(entries.section("calib_dimension")))


_TOOLS = (
    (_is_gyroflow, _read_gyroflow),
    (_is_vins, _read_vins),
    (_is_orb_slam, _read_orb_slam),
    (_is_kalibr, _read_kalibr),
    (_is_camera_info, _read_camera_info),
    (_is_opencv, _read_opencv),
)
"""The first tool that recognises a file reads it. OpenCV's names come last, since others use them too."""


def read_parameters(entries: Entries) -> Parameters:
    """Read the lens of one camera's entries, whichever tool wrote them."""
    for recognises, read in _TOOLS:
        if recognises(entries):
            return read(entries)
    raise InputError(
        f"{entries.path}: found no camera_matrix or intrinsics. It should be a calibration from OpenCV, ROS, "
        "Kalibr, VINS, ORB-SLAM or Gyroflow, or a 3 × 3 matrix"
    )
