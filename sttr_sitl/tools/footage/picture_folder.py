"""Reads a folder of pictures."""

import re
from collections.abc import Generator
from decimal import Decimal
from pathlib import Path

from sttr_sitl.core.errors import InputError
from sttr_sitl.tools.footage.picture import MAX_PICTURE_BYTES, Damaged, Picture, decode_picture

SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp")
_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")


def picture_files(folder: Path) -> list[Path]:
    """The folder's pictures in name order, with numbers by value, so that 9.png comes before 10.png."""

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
        image = decode_picture(file, _contents(file))
        yield Damaged(index, file) if image is None else Picture(index, None, image, file)


def _contents(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_PICTURE_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_PICTURE_BYTES / 1e6:g} MB for a picture")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
