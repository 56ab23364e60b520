"""Reads a 360° photograph in the equirectangular projection, as cameras and drones save it.

A JPEG or PNG may say in its GPano tags which part of the sphere it covers, and which way it faces:
https://developers.google.com/streetview/spherical-metadata
"""

import io
import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import PIL.Image
import PIL.ImageOps
from numpy.typing import NDArray
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from sttr_sitl.config.text import read_bytes
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.images import Pixels

_MAX_BYTES = 512 << 20
"""The largest file. A 16K PNG is about 250 MB."""
LEAST_WIDTH_PX = 256
"""The narrowest photograph, whose pixels are already 1.4° wide."""
MOST_WIDTH_PX = 20_000
"""The widest JPEG or PNG, which takes 0.8 GB once it is decoded. Camera drones save up to 14,400."""
MOST_HDR_WIDTH_PX = 10_240
"""The widest Radiance file, whose pixels take three times as much memory."""
_SHAPE_TOLERANCE = 0.01
"""How far a picture's proportions may be from those that it should have, for a stitcher's rounding."""
_WIDEST_WITHOUT_SKY = 3.8
"""The greatest width over height of an untagged photograph. From straight down, it reaches 5° up."""
_SEAM_CONTRAST = 0.5
"""Two edges meet if they differ by less than this share of what columns far apart differ by."""
_BLACK = 12
"""The grey level up to which a pixel is the black that stitchers put where they have no picture."""
_CAP_LATITUDE_DEG = 5.0
"""A black cap that comes nearer than this to the horizon is taken as part of the picture."""
_CAP_FRINGE_PX = 4
"""The rows beside a cap that are painted over with it, since compression has darkened them."""
_FILL_BLUR_PX = 64
"""The length of the row of colours from which a cap is painted. Each colour spans 5.6°."""
_MIDDLE_GREY = 0.18
"""The share of white to which an automatic exposure brings a scene's typical brightness."""
_HDR_HEADER = re.compile(rb"\n\n-Y (\d{1,9}) \+X (\d{1,9})\n")
"""Captures the height and the width of a Radiance picture whose rows run from the top."""
_OTHER_FORMATS = {
    b"\x76\x2f\x31\x01": "an OpenEXR file",
    b"II*\0": "a TIFF or raw file",
    b"MM\0*": "a TIFF or raw file",
    b"RIFF": "a WebP picture or a video",
}
"""What a file that is refused is, by how it starts."""


@dataclass(frozen=True)
class Panorama:
    """A whole sphere of directions, with its zenith along the top row."""

    pixels: Pixels
    """RGB, (height, 2 × height, 3). Going right turns clockwise, seen from above."""
    heading_deg: float = 0.0
    """The compass heading of the middle column: 0 is north, and 90 is east."""
    pitch_deg: float = 0.0
    """How far the picture's middle lies above the horizon."""
    roll_deg: float = 0.0
    """How far the camera leant to its right."""


def read_panorama(path: Path) -> Panorama:
    """Read a JPEG, PNG or Radiance HDR file, and paint in any sky or ground that it lacks.

    Raises InputError, with the reason, for a file that is not a photograph of a full turn.
    """
    data = read_bytes(path, _MAX_BYTES)
    try:
        if data.startswith(b"#?"):
            return _on_the_sphere(_read_radiance(data), None, {})
        return _on_the_sphere(*_read_jpeg_or_png(data))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_jpeg_or_png(data: bytes) -> tuple[Pixels, NDArray[np.bool_] | None, dict[str, str]]:
    """Return a picture as RGB, where it is transparent if it has an alpha channel, and its GPano tags."""
    if not data.startswith((b"\xff\xd8", b"\x89PNG")):
        kind = "a HEIF picture or a video" if data[4:8] == b"ftyp" else "not a JPEG, PNG or Radiance HDR file"
        kind = _OTHER_FORMATS.get(data[:4], kind)
        raise InputError(f"it is {kind}. Export the panorama as JPEG, PNG or .hdr")
    # Pillow's own `open` refuses a 16K picture for its size.
    reader = JpegImageFile if data.startswith(b"\xff\xd8") else PngImageFile
    try:
        with warnings.catch_warnings(action="ignore"):  # of damaged EXIF tags, which are then left out
            picture: PIL.Image.Image = reader(io.BytesIO(data))
            _check_size(max(picture.size), min(picture.size), MOST_WIDTH_PX)
            picture.load()
            tags = _gpano_tags(picture)
            PIL.ImageOps.exif_transpose(picture, in_place=True)
        if picture.mode.startswith("I"):  # 16-bit grey, which Pillow's conversion would clip
            picture = PIL.Image.fromarray((np.asarray(picture) >> 8).astype(np.uint8))
        transparent = None
        if picture.has_transparency_data:
            picture = picture.convert("RGBA")
            transparent = np.asarray(picture.getchannel("A")) < 128
        return np.array(picture if picture.mode == "RGB" else picture.convert("RGB")), transparent, tags
    except InputError:
        raise
    except Exception as error:  # Pillow's exceptions vary with the damage
        raise InputError(f"the picture is damaged or cut short ({error})") from None


def _gpano_tags(picture: PIL.Image.Image) -> dict[str, str]:
    """Return the GPano tags in a picture's XMP, which has them as attributes or as elements."""
    packets = [segment for marker, segment in getattr(picture, "applist", []) if marker == "APP1"]
    text = b"".join(packets).decode("latin-1") + str(picture.info.get("XML:com.adobe.xmp", ""))
    return dict(re.findall(r"GPano:(\w{1,40})\s{0,9}(?:=\s{0,9}[\"']|>)\s{0,99}([^\"'<\s]{1,40})", text))


def _read_radiance(data: bytes) -> Pixels:
    """Return a Radiance picture as a camera would expose it: at middle grey, with soft highlights."""
    size = _HDR_HEADER.search(data, endpos=1 << 16)
    if size is None:
        raise InputError("its Radiance header is damaged, or its rows do not run from the top (-Y +X)")
    _check_size(int(size[2]), int(size[1]), MOST_HDR_WIDTH_PX)
    try:
        decoded = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        decoded = None
    if decoded is None:
        raise InputError("the picture is damaged or cut short")
    light = np.minimum(decoded, 1e20, out=decoded)
    quarter = len(light) // 4
    metered = light[quarter : len(light) - quarter : 4, ::4].mean(axis=2)
    lit = metered[metered > 0]
    light *= _MIDDLE_GREY / max(float(np.exp(np.log(lit).mean())), 1e-10) if lit.size else 1.0
    pixels = np.empty(light.shape, np.uint8)
    for row, values in zip(pixels, light, strict=True):  # row by row, so that no second copy is held
        row[:] = np.rint(255 * (-np.expm1(-values[:, ::-1])) ** (1 / 2.2))
    return pixels


def _check_size(width: int, height: int, most_width_px: int) -> None:
    if not LEAST_WIDTH_PX <= width <= most_width_px or height > most_width_px * (0.5 + _SHAPE_TOLERANCE):
        raise InputError(
            f"it is {width} × {height} pixels. A panorama of its kind may be from {LEAST_WIDTH_PX} wide "
            f"up to {most_width_px} × {most_width_px // 2}"
        )


def _on_the_sphere(pixels: Pixels, transparent: NDArray[np.bool_] | None, tags: dict[str, str]) -> Panorama:
    """Put a picture's rows at their latitudes, and paint in the rest."""
    if (projection := tags.get("ProjectionType", "equirectangular")).lower() != "equirectangular":
        raise InputError(f"its projection is {projection!r}. Export it as equirectangular")
    height, width, _ = pixels.shape
    rows = width // 2
    if abs(height / (width / 2) - 1) <= _SHAPE_TOLERANCE and _turn_deg(tags) is None:
        top = 0
        rows = height
    else:
        top = _top_row(pixels, tags)
        rows = max(rows, top + height)
    missing = cv2.inRange(pixels, (0,) * 3, (_BLACK,) * 3) > 0
    if transparent is not None:
        missing |= transparent
    if rows > height:
        pixels = np.pad(pixels, ((top, rows - top - height), (0, 0), (0, 0)))
    reach = round(rows * (0.5 - _CAP_LATITUDE_DEG / 180))
    _fill_cap(pixels, top + _cap_depths(missing, reach - top))
    bottom = rows - top - height
    _fill_cap(pixels[::-1], bottom + _cap_depths(missing[::-1], reach - bottom))
    return Panorama(
        pixels,
        heading_deg=_number(tags, "PoseHeadingDegrees") or 0.0,
        pitch_deg=_number(tags, "PosePitchDegrees") or 0.0,
        roll_deg=_number(tags, "PoseRollDegrees") or 0.0,
    )


def _number(tags: dict[str, str], name: str) -> float | None:
    """Return a tag's value, or None if it is absent or not a number of a sensible size."""
    try:
        value = float(tags[name].replace(",", "."))
    except (KeyError, ValueError):
        return None
    return value if abs(value) < 1e7 else None


def _turn_deg(tags: dict[str, str]) -> float | None:
    """Return the angle that the tags say the picture spans, if that is less than a full turn."""
    cropped = _number(tags, "CroppedAreaImageWidthPixels")
    full = _number(tags, "FullPanoWidthPixels")
    if cropped and full and 0 < cropped < full * (1 - _SHAPE_TOLERANCE):
        return 360 * cropped / full
    return None


def _top_row(pixels: Pixels, tags: dict[str, str]) -> int:
    """Return how many rows of sky are missing above a picture that is not twice as wide as it is high."""
    height, width, _ = pixels.shape
    if (turn_deg := _turn_deg(tags)) is not None:
        raise InputError(f"its tags say that it spans {turn_deg:.0f}°, and the flight needs all 360°")
    rows = width // 2
    top = _number(tags, "CroppedAreaTopPixels")
    full_width = _number(tags, "FullPanoWidthPixels")
    if height < rows and top is not None and full_width:
        top = round(top * width / full_width)  # the picture may have been scaled since it was tagged
        if not (0 <= top < rows / 2 < top + height <= rows * (1 + _SHAPE_TOLERANCE)):
            raise InputError("by its GPano crop tags, it misses the horizon or does not fit on the sphere")
        return min(top, rows - height)
    if not 2 < width / height <= _WIDEST_WITHOUT_SKY:
        raise InputError(
            f"it is {width} × {height} pixels, and a 360° photograph is twice as wide as it is high, or up "
            f"to {_WIDEST_WITHOUT_SKY} times if its sky is missing. Export it as an equirectangular sphere"
        )
    if not _edges_meet(pixels):
        raise InputError(
            f"it is {width} × {height} pixels and its left and right edges do not meet, so it is not a full "
            "turn. Export it as an equirectangular sphere"
        )
    return rows - height  # a drone's gimbal can look straight down, but not up


def _edges_meet(pixels: Pixels) -> bool:
    """Return whether the last column carries on into the first."""
    columns = pixels[:, np.linspace(0, pixels.shape[1] - 1, 9).astype(int)]
    coarse = cv2.resize(columns, (9, 64), interpolation=cv2.INTER_AREA).astype(float)
    across_seam = np.abs(coarse[:, 0] - coarse[:, -1]).mean()
    return bool(across_seam <= _SEAM_CONTRAST * np.abs(np.diff(coarse, axis=1)).mean() + 1)


def _cap_depths(missing: NDArray[np.bool_], reach: int) -> NDArray[np.intp]:
    """Return how many rows (width,) are missing from the top of each column, or none if that is no cap.

    A cap is at the top of most columns, and all columns have a picture within `reach` rows.
    """
    none = np.zeros(missing.shape[1], np.intp)
    if reach <= 0 or missing[0].mean() < 0.5 or missing[:reach].all(axis=0).mean() > 0.01:
        return none
    depths = missing[:reach].argmin(axis=0)
    return np.asarray(np.where(depths > 0, depths + _CAP_FRINGE_PX, 0))


def _fill_cap(pixels: Pixels, depths: NDArray[np.intp]) -> None:
    """Paint the top `depths` (width,) rows with the colours below them, fading to one colour at the pole."""
    if not depths.any():
        return
    width = len(depths)
    edge = pixels[np.minimum(depths + _CAP_FRINGE_PX, len(pixels) - 1), np.arange(width)].astype(np.float32)
    coarse = cv2.resize(edge[None], (_FILL_BLUR_PX, 1), interpolation=cv2.INTER_AREA)
    smooth = cv2.resize(np.tile(coarse, (1, 3, 1)), (3 * width, 1))[0, width : 2 * width]
    pole = np.median(edge, axis=0)
    deepest = int(depths.max())
    for row in range(deepest):
        share = math.sin(math.pi / 2 * row / deepest)
        painted = row < depths
        pixels[row, painted] = np.rint(pole + share * (smooth[painted] - pole))
