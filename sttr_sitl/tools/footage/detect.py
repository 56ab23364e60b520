"""Searches each frame of footage for drones, alone, and writes the boxes and annotated footage."""

import csv
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from sttr_sitl.autonomy.perception import search
from sttr_sitl.autonomy.perception.detector import Detector
from sttr_sitl.autonomy.perception.vision import NEW_TRACK_SCORE
from sttr_sitl.core.new_file import new_file, new_folder
from sttr_sitl.core.stamped import Detection, Image
from sttr_sitl.formats.frames import read_pictures
from sttr_sitl.tools.footage.annotation import BoxedPictures, BoxedVideo

DETECTIONS = "detections.csv"
VIDEO = "annotated.mp4"
PICTURES = "annotated"
_SMALLEST_SIDE_PX = 3
"""A search also shrinks the picture to a third, which must leave a pixel."""


@dataclass
class DetectionCounts:
    frames: int = 0
    frames_with_boxes: int = 0
    boxes: int = 0


def accepted_boxes(detector: Detector, image: Image) -> list[Detection]:
    """Give the boxes of a whole-frame search that could start a track, best first."""
    if min(image.shape[:2]) < _SMALLEST_SIDE_PX:
        return []
    boxes = [box for box in search.in_frame(detector, image) if box.score >= NEW_TRACK_SCORE]
    return sorted(boxes, key=lambda box: -box.score)


def detect(
    source: Path, detector: Detector, out: Path, on_frame: Callable[[int], None] = lambda done: None
) -> DetectionCounts:
    """Write the boxes and the annotated video or pictures into the folder `out`: both, or neither."""
    counts = DetectionCounts()
    with ExitStack() as stack:
        pictures = stack.enter_context(closing(read_pictures(source)))
        picture = next(pictures, None)  # footage that cannot be read is refused before anything is made
        path = stack.enter_context(new_file(out / DETECTIONS))
        table = csv.writer(stack.enter_context(path.open("w", newline="")), lineterminator="\n")
        table.writerow(["frame", "u", "v", "width", "height", "score"])
        annotated: BoxedPictures | BoxedVideo
        if source.is_dir():
            annotated = BoxedPictures(stack.enter_context(new_folder(out / PICTURES)))
        else:
            annotated = stack.enter_context(closing(BoxedVideo(stack.enter_context(new_file(out / VIDEO)))))
        while picture is not None:
            boxes = accepted_boxes(detector, picture.image)
            for box in boxes:
                pixels = (f"{value:.2f}" for value in (box.u, box.v, box.width, box.height))
                table.writerow([picture.index, *pixels, f"{box.score:.3f}"])
            annotated.add(picture, boxes)
            counts.frames += 1
            counts.frames_with_boxes += bool(boxes)
            counts.boxes += len(boxes)
            on_frame(counts.frames)
            picture = next(pictures, None)
    return counts
