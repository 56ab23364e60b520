"""Searches each frame of footage for drones, and writes the boxes and annotated footage."""

import csv
import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

from sttr_sitl.autonomy.perception import search
from sttr_sitl.autonomy.perception.detector import Detector
from sttr_sitl.autonomy.perception.finder import ON_FOOTAGE, DroneFinder
from sttr_sitl.autonomy.perception.vision import NEW_TRACK_SCORE
from sttr_sitl.core.new_file import new_file, new_folder
from sttr_sitl.core.stamped import Detection, Frame, Image
from sttr_sitl.formats.frames import read_pictures
from sttr_sitl.formats.pictures import Picture
from sttr_sitl.tools.footage.annotation import BoxedPictures, BoxedVideo

DETECTIONS = "detections.csv"
VIDEO = "annotated.mp4"
PICTURES = "annotated"
_SMALLEST_SIDE_PX = 3
"""A search also shrinks the picture to a third, which must leave a pixel."""
_UNTIMED_PERIOD_S = 0.1
"""Pictures with no times are taken to be as far apart as the default camera's."""


@dataclass
class DetectionCounts:
    frames: int = 0
    frames_with_boxes: int = 0
    boxes: int = 0


def accepted_boxes(detector: Detector, image: Image) -> list[Detection]:
    """Give the boxes of a single picture that are likelier than not to be drones, best first."""
    if min(image.shape[:2]) < _SMALLEST_SIDE_PX:
        return []
    boxes = [box for box in search.in_frame(detector, image) if box.score >= NEW_TRACK_SCORE]
    return sorted(boxes, key=lambda box: -box.score)


class SequenceSearch:
    """Searches each whole frame with the help of the earlier ones, as an observer does in flight.

    Frames are `fps` to the second. Without that, they are at their own times, or else ten to the second.
    """

    def __init__(self, detector: Detector, fps: float | None = None) -> None:
        self._finder = DroneFinder(detector, ON_FOOTAGE)
        self._fps = fps
        self._last_t = -math.inf

    def __call__(self, picture: Picture) -> list[Detection]:
        """Give the boxes of the drones that are confirmed in the next picture, best first."""
        if min(picture.image.shape[:2]) < _SMALLEST_SIDE_PX:
            return []
        t = picture.index / self._fps if self._fps else picture.t
        if t is None or t <= self._last_t:
            t = max(self._last_t, 0.0) + _UNTIMED_PERIOD_S
        self._last_t = t
        self._finder.observe(Frame(t, picture.image, b""))
        return [replace(track.box, score=track.probability) for track in self._finder.search()]


def detect(
    source: Path,
    find: Callable[[Picture], list[Detection]],
    out: Path,
    on_frame: Callable[[int], None] = lambda done: None,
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
            boxes = find(picture)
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
