"""Turn photographs that show no drone into backgrounds as an observer's camera would see them."""

import math
from enum import StrEnum
from pathlib import Path

import cv2
import numpy as np
import typer

from scripts.training.pictures import write_picture
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA, from_euler
from sttr_sitl.core.images import resized
from sttr_sitl.core.stamped import Image

_WIDTHS_PX = (350, 1500)
"""The range of a shrunk photograph's width. Over it, houses, cars and bushes in turn are a drone's size."""
_FLATTEST = 0.18
"""The ground is foreshortened by at most this, which is the sine of the formation's 10° look downwards."""
_LARGEST_SIDE_PX = 640
"""A view is cut down to this, so that thousands fit in memory."""
_VIVID_SHARE = 0.6
"""Of the views. Drones' cameras save pictures with far more contrast and colour than survey cameras do."""


class Photograph(StrEnum):
    """How a photograph was taken."""

    PLAIN = "plain"
    FROM_ABOVE = "from-above"
    PANORAMA = "panorama"


def _shrunk(rng: np.random.Generator, image: Image) -> Image:
    width = math.exp(rng.uniform(*np.log(_WIDTHS_PX)))
    return resized(image, min(1.0, width / image.shape[1]))


def _oblique(rng: np.random.Generator, image: Image) -> Image:
    """Return the ground of a photograph from above, seen from a random side and at a low angle."""
    turned = np.ascontiguousarray(np.rot90(_shrunk(rng, image), rng.integers(4)))
    height, width = turned.shape[:2]
    turn = cv2.getRotationMatrix2D((width / 2, height / 2), rng.uniform(-45, 45), 1)
    turned = cv2.warpAffine(
        turned, turn, (width, height), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT
    )
    rows = max(round(height * math.exp(rng.uniform(math.log(_FLATTEST), 0))), 96)
    return cv2.resize(turned, (width, rows), interpolation=cv2.INTER_AREA)


def _perspective(rng: np.random.Generator, panorama: Image) -> Image:
    """Return what a pinhole camera sees of an equirectangular picture, near its horizon."""
    camera = Camera.ideal(640, 400, math.radians(rng.uniform(55, 100)))
    source = resized(panorama, min(1.0, rng.uniform(0.8, 1.5) * math.tau * camera.fx / panorama.shape[1]))
    turn = from_euler(rng.normal(0, 0.15), rng.normal(0.05, 0.2), rng.uniform(0, math.tau))
    pixels = np.indices((camera.width, camera.height)).T.reshape(-1, 2).astype(float)
    east, north, up = (camera.rays(pixels) @ (turn @ BODY_FROM_FORWARD_CAMERA).T).T
    columns = (0.5 - np.arctan2(north, east) / math.tau) * source.shape[1]
    rows = np.arccos(up) / math.pi * source.shape[0]
    places = np.column_stack([columns, rows]).reshape(camera.height, camera.width, 2).astype(np.float32)
    return cv2.remap(source, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)


def _vivid(rng: np.random.Generator, image: Image) -> Image:
    """Return a picture with deeper shadows, brighter lights and stronger colours."""
    grey = cv2.cvtColor(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)
    saturation = rng.uniform(0.8, 1.8)
    mean = grey.mean()
    gain = min(rng.uniform(35, 75) / (grey.std() + 1), 3.0)
    curve = 255 / (1 + np.exp(-(np.arange(256) - mean) * gain / 55 + rng.uniform(0.1, 1.3)))
    return cv2.LUT(cv2.addWeighted(image, saturation, grey, 1 - saturation, 0), curve.astype(np.uint8))


def view_of(rng: np.random.Generator, image: Image, kind: Photograph) -> Image:
    """Return one random view of a photograph."""
    view = {Photograph.PLAIN: _shrunk, Photograph.FROM_ABOVE: _oblique, Photograph.PANORAMA: _perspective}[
        kind
    ](rng, image)
    top, left = (rng.integers(max(side - _LARGEST_SIDE_PX, 0) + 1) for side in view.shape[:2])
    view = np.ascontiguousarray(view[top : top + _LARGEST_SIDE_PX, left : left + _LARGEST_SIDE_PX])
    return _vivid(rng, view) if rng.random() < _VIVID_SHARE else view


def prepare(photographs: list[Path], out: Path, kind: Photograph = Photograph.PLAIN, views: int = 4) -> None:
    """Add `views` views of each photograph to the YOLO-format folder `out`, with no labels."""
    for number, path in enumerate(photographs):
        image = cv2.imread(str(path), cv2.IMREAD_COLOR_RGB)
        if image is None:
            raise InputError(f"{path}: not a picture that can be read")
        if kind != Photograph.PANORAMA:
            image = resized(image, min(1.0, _WIDTHS_PX[1] / image.shape[1]))
        rng = np.random.default_rng(number)
        for view in range(views):
            name = f"{path.parent.name}_{path.stem}_{kind}_{view}.jpg"
            write_picture(out, name, view_of(rng, image, kind), np.zeros((0, 4)))


if __name__ == "__main__":
    typer.run(prepare)
