"""How many real drones a whole-frame search finds, and how many false boxes it gives."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import cv2
import numpy as np
import typer

from scripts.training.halmstad import LABEL_PER_WIDTH, label_pixels, peak_patch, read_clips
from scripts.training.pictures import each_picture
from sttr_sitl.autonomy.perception.networks import load_networks
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array, Detection, Image
from sttr_sitl.tools.footage.detect import accepted_boxes

COUNTED_PX = 10
"""Drones count from this width."""
SMALL_PX = 6
"""Narrower ones from this width are reported apart."""
_DRONE_EVERY = 7
"""One frame in so many of a drone's clip is scored."""
_OTHER_EVERY = 14
"""The same for the other clips."""
_SHOWN_PX = (16, 150)
"""A close photograph is shrunk until its drone has a width in this range."""
_LARGEST_SHARE = 0.45
"""A photograph whose drone fills more than this share of it is left out."""

Scene = tuple[Image, list[Array], list[float]]
"""A picture, its labels (u, v, width, height), and the width of each drone."""

app = typer.Typer(help=__doc__, add_completion=False)
Weights = Annotated[Path | None, typer.Option(help="In place of the shipped weights.")]


@dataclass
class Score:
    frames: int = 0
    false_boxes: int = 0
    drones: list[tuple[float, bool]] = field(default_factory=list)
    """Each one's width, and whether it was found."""

    def add(self, boxes: list[Detection], labels: list[Array], widths: list[float]) -> None:
        """A box finds a drone if its centre is in the label and it is from a sixth to twice as wide.

        On a drone too small to count it may be narrower. Any other box is false, also a second on one drone.
        """
        left = list(boxes)
        for (u, v, across, down), width in zip(labels, widths, strict=True):
            least = across / 6 if width >= COUNTED_PX else 0
            hits = [
                box
                for box in left
                if abs(box.u - u) <= across / 2
                and abs(box.v - v) <= down / 2
                and least <= box.width <= 2 * across
            ]
            if hits:
                left.remove(min(hits, key=lambda box: np.hypot(box.u - u, box.v - v)))
            self.drones.append((width, bool(hits)))
        self.frames += 1
        self.false_boxes += len(left)

    def __str__(self) -> str:
        cells = {"Frames": str(self.frames)}
        for band, low, high in (("10 px or more", COUNTED_PX, np.inf), ("6 to 10 px", SMALL_PX, COUNTED_PX)):
            if found := [hit for width, hit in self.drones if low <= width < high]:
                cells[f"Found, {band}"] = f"{np.mean(found):.3f} of {len(found)}"
        cells["False boxes a frame"] = f"{self.false_boxes / max(self.frames, 1):.3f}"
        rows = (cells, ["---"] * len(cells), cells.values())
        return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def drone_width(image: Image, label: Array) -> float:
    """The lesser of what a loose label implies, and of the patch that differs most from the local median."""
    grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
    contrast = cv2.absdiff(grey, cv2.medianBlur(grey, 21))[label_pixels(label)]
    return min(label[2] / LABEL_PER_WIDTH, peak_patch(contrast, 1 / 3)[2]) if contrast.size else 0.0


def clip_scenes(videos: Path, labels: Path, split: str) -> Iterator[Scene]:
    for clip in read_clips(labels, split):
        for index, image in clip.frames(videos, _DRONE_EVERY if clip.drones else _OTHER_EVERY):
            boxes = clip.drones.get(index, [])
            yield image, boxes, [drone_width(image, box) for box in boxes]


def folder_scenes(folder: Path, shrink: bool) -> Iterator[Scene]:
    rng = np.random.default_rng(0)
    for picture in each_picture(folder):
        image = picture.image
        boxes = picture.boxes
        if shrink and len(boxes):
            if boxes[:, 2].max() > _LARGEST_SHARE * image.shape[1]:
                continue
            wanted = np.exp(rng.uniform(*np.log(_SHOWN_PX)))
            zoom = min(1.0, max(wanted / boxes[:, 2].max(), 160 / image.shape[1]))
            image = cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
            boxes = boxes * zoom
        yield image, list(boxes), boxes[:, 2].tolist()


def _report(
    scenes: Iterable[Scene],
    detector: Path | None,
    proposer: Path | None,
    verifier: Path | None,
    large_verifier: Path | None,
) -> None:
    cv2.setNumThreads(1)
    networks = load_networks(
        PerceptionSettings(
            detector_weights=detector,
            detector_proposer=proposer,
            detector_verifier=verifier,
            detector_large_verifier=large_verifier,
        )
    )
    score = Score()
    for image, labels, widths in scenes:
        score.add(accepted_boxes(networks.detector, image), labels, widths)
    print(score)


@app.command()
def halmstad(
    videos: Path,
    labels: Path,
    split: str = "validation",
    detector: Weights = None,
    verifier: Weights = None,
    proposer: Weights = None,
    large_verifier: Weights = None,
) -> None:
    """Score on every 7th frame of the Halmstad drone clips and every 14th of the others."""
    _report(clip_scenes(videos, labels, split), detector, proposer, verifier, large_verifier)


@app.command()
def folder(
    path: Path,
    shrink: bool = False,
    detector: Weights = None,
    verifier: Weights = None,
    proposer: Weights = None,
    large_verifier: Weights = None,
) -> None:
    """Score on a YOLO-format folder. --shrink makes close-ups look like drones 16 to 150 px wide."""
    _report(folder_scenes(path, shrink), detector, proposer, verifier, large_verifier)


if __name__ == "__main__":
    try:
        app()
    except InputError as error:
        raise SystemExit(f"error: {error}") from error
