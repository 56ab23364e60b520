"""The Halmstad drone clips: read their labels, and turn the training clips into a YOLO-format folder.

The data is by Svanström, Alonso-Fernandez and Englund (doi:10.5281/zenodo.5500576, CC0 1.0). The validation
clips are drones 45 to 53, 69 and 103 to 114, and the other clips whose number divides by 5.
"""

import csv
import gzip
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import av
import cv2
import numpy as np
import typer

from scripts.training.pictures import write_picture
from sttr_sitl.autonomy.perception.detector import Detector
from sttr_sitl.autonomy.perception.networks import load_networks
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array, Image

LABEL_PER_WIDTH = 2.5
"""The makers' boxes are about this many times as wide as a near drone."""
_DRONE_EVERY = 12
"""One frame in so many of a drone's clip is used. Closer ones look alike."""
_OTHER_EVERY = 30
"""The same for the other clips."""
_PLAIN_CONTRAST = 4.0
"""A drone is outlined only if it stands out this many times as much as anything round its label."""
_OUTLINE_SHARE = 0.22
"""Of the peak contrast. Lower takes in compression ringing, and higher loses the arms."""


@dataclass(frozen=True)
class Clip:
    name: str
    split: str
    """`training`, `tuning` (every tenth of the training clips) or `validation`."""
    drones: dict[int, list[Array]] = field(default_factory=dict)
    """For each frame, the makers' boxes round drones: u, v, width, height."""

    def frames(self, videos: Path, every: int) -> Iterator[tuple[int, Image]]:
        path = videos / f"{self.name}.mp4"
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        with av.open(str(path)) as video:
            for index, frame in enumerate(video.decode(video=0)):
                if index % every == 0:
                    yield index, frame.to_ndarray(format="rgb24")


def read_clips(labels: Path, split: str) -> list[Clip]:
    """From a CSV file, perhaps gzipped, with the columns clip, split, kind, frame, u, v, width and height."""
    clips: dict[str, Clip] = {}
    try:
        with (gzip.open if labels.suffix == ".gz" else open)(labels, "rt") as file:
            for row in csv.DictReader(file):
                name = row["clip"]
                tuning = row["split"] == "training" and name.endswith("3")
                clip = clips.setdefault(name, Clip(name, "tuning" if tuning else row["split"]))
                if row["kind"] == "drone":
                    box = np.array([float(row[key]) for key in ("u", "v", "width", "height")])
                    clip.drones.setdefault(int(row["frame"]), []).append(box)
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{labels}: not a table of labels: {error}") from error
    return [clip for clip in clips.values() if clip.split == split]


def label_pixels(label: Array) -> tuple[slice, slice]:
    """The rows and columns that a box covers."""
    low = np.maximum(label[:2] - label[2:] / 2 + 0.5, 0)
    high = label[:2] + label[2:] / 2 + 0.5
    return slice(round(low[1]), round(high[1])), slice(round(low[0]), round(high[0]))


def peak_patch(contrast: Array, share: float) -> Array:
    """Left, top, width and height of what reaches `share` of the peak and joins it across gaps of 2 px."""
    mask = np.pad(contrast >= contrast.max() * share, 2).astype(np.uint8)
    bridged = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))[2:-2, 2:-2]
    _, patches, extents, _ = cv2.connectedComponentsWithStats(bridged)
    return extents[patches.flat[contrast.argmax()], :4].astype(float)


def tighten(image: Image, label: Array, detector: Detector) -> Array | None:
    """A box that fits the drone: its outline against a plain background, or else the detector's box."""
    rows, columns = label_pixels(label * (1, 1, 1.5, 1.5))
    around = image[rows, columns]
    corner = np.array([columns.start, rows.start])
    grey = cv2.cvtColor(around, cv2.COLOR_RGB2GRAY)
    contrast = cv2.absdiff(grey, cv2.medianBlur(grey, int(label[2] * 0.7) | 1))
    rows, columns = label_pixels(label - np.append(corner, [0, 0]))
    inside = contrast[rows, columns].copy()
    contrast[rows, columns] = 0
    if inside.size and inside.max() >= _PLAIN_CONTRAST * max(np.percentile(contrast, 99), 3):
        left, top, width, height = peak_patch(inside, _OUTLINE_SHARE)
        centre = corner + np.array(
            [columns.start + left + (width - 1) / 2, rows.start + top + (height - 1) / 2]
        )
        return np.array([*centre, width, height])
    start = np.maximum(np.round(label[:2]).astype(int) - 48, 0)
    for found in detector.detect(image[start[1] : start[1] + 96, start[0] : start[0] + 96]):
        box = np.array([found.u + start[0], found.v + start[1], found.width, found.height])
        if (np.abs(box[:2] - label[:2]) < label[2:] / 4).all() and found.width < label[2]:
            return box
    return None


def prepare(videos: Path, labels: Path, out: Path) -> None:
    """Write frames of the training clips with model-labelled boxes, but none whose drone was not located."""
    detector = load_networks(PerceptionSettings(min_score=0.03)).detector
    for clip in read_clips(labels, "training"):
        for index, image in clip.frames(videos, _DRONE_EVERY if clip.drones else _OTHER_EVERY):
            boxes = [tighten(image, label, detector) for label in clip.drones.get(index, [])]
            if (boxes or not clip.drones) and all(box is not None for box in boxes):
                write_picture(out, f"{clip.name}_{index:03}.jpg", image, np.array(boxes).reshape(-1, 4))


if __name__ == "__main__":
    typer.run(prepare)
