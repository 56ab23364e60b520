"""Labelled pictures from YOLO-format folders, and the damage that a real camera does to them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from sttr_sitl.config.text import read_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array, Image

_NOISE = np.random.default_rng(0).standard_normal(1 << 20, dtype=np.float32)


@dataclass(frozen=True)
class Picture:
    name: str
    image: Image
    boxes: Array
    """(n, 4): u, v, width, height in pixels."""


def each_picture(folder: Path) -> Iterator[Picture]:
    """Every picture under `images/`, with the boxes under `labels/`. Every class counts as a drone."""
    files = [
        f for f in sorted((folder / "images").rglob("*")) if f.suffix.lower() in (".png", ".jpg", ".jpeg")
    ]
    if not files:
        raise InputError(f"{folder}: no PNG or JPEG pictures under images/")
    for file in files:
        image = cv2.imread(str(file), cv2.IMREAD_COLOR_RGB)
        if image is None:
            raise InputError(f"{file}: not a picture that can be read")
        rows = _read_labels(folder / "labels" / file.relative_to(folder / "images").with_suffix(".txt"))
        yield Picture(
            str(file.with_suffix("")), image, rows * (image.shape[1::-1] * 2) - np.array([0.5, 0.5, 0, 0])
        )


def read_pictures(folders: Sequence[Path]) -> list[Picture]:
    return [picture for folder in folders for picture in each_picture(folder)]


def write_picture(folder: Path, file_name: str, image: Image, boxes: Array) -> None:
    """Add a picture to a YOLO-format folder, with its boxes (n, 4) given in pixels."""
    for part in ("images", "labels"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    cv2.imwrite(str(folder / "images" / file_name), cv2.cvtColor(image, cv2.COLOR_RGB2BGR))
    rows = (boxes + np.array([0.5, 0.5, 0, 0])) / (image.shape[1::-1] * 2)
    np.savetxt((folder / "labels" / file_name).with_suffix(".txt"), rows, fmt="0 %.6f %.6f %.6f %.6f")


def _read_labels(path: Path) -> Array:
    rows = []
    for number, line in enumerate(read_text(path, 1 << 20).splitlines() if path.exists() else [], 1):
        try:
            if line.strip():
                _, u, v, width, height = map(float, line.split())
                rows.append((u, v, width, height))
        except ValueError:
            raise InputError(f"{path}:{number}: expected five numbers: class x y width height") from None
    return np.array(rows).reshape(-1, 4)


def pairs_of(pictures: Sequence[Picture]) -> list[tuple[Picture, Picture]]:
    """The consecutive frames among them, which show the same drones."""
    later = {picture.name[:-2]: picture for picture in pictures if picture.name.endswith("_b")}
    pairs = [(p, later[p.name[:-2]]) for p in pictures if p.name.endswith("_a") and p.name[:-2] in later]
    return [(a, b) for a, b in pairs if len(a.boxes) == len(b.boxes) > 0]


def damage(rng: np.random.Generator, windows: Sequence[Image], worst_jpeg: int = 55) -> list[Image]:
    """Change the colour and focus of all windows alike, and give each its own noise and JPEG artefacts."""
    mix = np.diag(rng.uniform(0.85, 1.15, 3)) * rng.uniform(0.65, 1.3)
    if rng.random() < 0.25:
        mix = mix[rng.permutation(3)]
    colour = np.column_stack([mix, np.full(3, rng.uniform(-15, 30))])
    blur = rng.uniform(0.2, 1.1, 2) if rng.random() < 0.3 else None
    # Two times in three, each is that of the default simulated camera.
    sigma = 1.5 if rng.random() < 2 / 3 else rng.uniform(0, 9)
    quality = 90 if rng.random() < 2 / 3 else int(rng.integers(worst_jpeg, 100))
    damaged = []
    for window in windows:
        window = cv2.transform(window, colour)
        if blur is not None:
            window = cv2.GaussianBlur(window, (5, 5), blur[0], sigmaY=blur[1])
        window = cv2.addWeighted(window, 1, noise(rng, window.shape), sigma, 0, dtype=cv2.CV_8U)
        damaged.append(compressed(window, quality))
    return damaged


def noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Standard normal numbers, as a slice of one draw, which is much quicker than drawing them."""
    start = rng.integers(len(_NOISE) - math.prod(shape))
    return _NOISE[start : start + math.prod(shape)].reshape(shape)


def compressed(image: Image, quality: int) -> Image:
    """With the artefacts of a JPEG of that quality."""
    jpeg = cv2.imencode(".jpg", image[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
    return cv2.imdecode(jpeg, cv2.IMREAD_COLOR_RGB)


def crop(image: Image, left: int, top: int, side: int) -> Image:
    """A square of whole pixels, with the image's edge repeated where it reaches outside."""
    return cv2.getRectSubPix(image, (side, side), (left + (side - 1) / 2, top + (side - 1) / 2))
