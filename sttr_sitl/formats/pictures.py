"""Decodes single pictures within a limit on their size, and reads a folder of them."""

import io
import re
import warnings
from collections.abc import Generator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import BinaryIO

import cv2
import numpy as np
import PIL.Image

from sttr_sitl.config.text import read_bytes
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.images import MAX_PIXELS
from sttr_sitl.core.stamped import Image

MAX_PICTURE_BYTES = 200_000_000
"""An uncompressed frame of MAX_PIXELS, with 16 bits a channel."""
SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp")
_FORMATS = ("JPEG", "PNG", "BMP", "TIFF", "PPM", "WEBP", "GIF", "JPEG2000")
"""Pillow's names for the kinds of picture that OpenCV decodes."""
_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")


@dataclass(frozen=True)
class Picture:
    """A frame as its source holds it."""

    index: int
    """Counted from 0. Damaged frames count too, so that the others keep their numbers."""
    t: float | None
    """The time in s that the source states, or None if it states none."""
    image: Image
    file: Path | None = None
    """The file that holds it, if it is a picture of a folder."""
    stored_size: tuple[int, int] | None = None
    """The width and height before it was stretched, if the source's pixels are not square."""


@dataclass(frozen=True)
class Damaged:
    """A frame that cannot be used."""

    index: int
    file: Path | None = None
    fault: str = "is damaged"


def decode_picture(source: Path, data: bytes | memoryview) -> Image | None:
    """Give the RGB pixels (height, width, 3) of a JPEG, a PNG or the like, or None if it is damaged.

    One of more than MAX_PIXELS is refused by its header, before it takes any memory. `source` is named then.
    """
    if not check_picture(source, io.BytesIO(data)):
        return None
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR_RGB)
    except cv2.error:
        return None
    if image is None:
        return None
    check_size(source, image.shape[1], image.shape[0])
    return np.asarray(image, np.uint8)


def check_picture(source: Path, file: BinaryIO) -> bool:
    """Tell whether `file` starts with a picture's header, and refuse one of more than MAX_PIXELS."""
    try:
        # OpenCV cannot read a header alone. Pillow warns of large pictures, and refuses larger ones.
        with warnings.catch_warnings(action="ignore"), PIL.Image.open(file, formats=_FORMATS) as header:
            size = header.size
    except PIL.Image.DecompressionBombError:
        raise too_many_pixels(source, "the picture") from None
    except Exception:  # Pillow's exceptions vary with the damage
        return False
    check_size(source, *size)
    return True


def check_size(source: Path, width: int, height: int) -> None:
    """Refuse a frame of more than MAX_PIXELS."""
    if width * height > MAX_PIXELS:
        raise too_many_pixels(source, f"{width} × {height}")


def too_many_pixels(source: Path, what: str) -> InputError:
    """Make the refusal of a frame of more than MAX_PIXELS."""
    return InputError(f"{source}: {what} is past the limit of {MAX_PIXELS / 1e6:.1f} megapixels")


def picture_files(folder: Path) -> list[Path]:
    """List the folder's pictures in name order. Numbers go by value, so 9.png comes before 10.png."""

    def order(path: Path) -> list[str | Decimal]:
        return [
            Decimal(part) if i % 2 else part for i, part in enumerate(_NUMBER.split(path.stem.casefold()))
        ]

    files = [p for p in folder.iterdir() if p.suffix.lower() in SUFFIXES and not p.name.startswith(".")]
    if not files:
        raise InputError(f"{folder}: it holds no pictures ({', '.join(SUFFIXES)})")
    return sorted(sorted(files), key=order)


def read_folder(folder: Path) -> Generator[Picture | Damaged, None, None]:
    """Decode the pictures one at a time. They have no times, and may differ in size."""
    for index, file in enumerate(picture_files(folder)):
        image = decode_picture(file, read_bytes(file, MAX_PICTURE_BYTES))
        yield Damaged(index, file) if image is None else Picture(index, None, image, file)
