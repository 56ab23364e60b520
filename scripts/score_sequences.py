"""How well `detect --sequence` and `perceive` do on real video. Each command prints a Markdown table."""

import csv
import logging
import tempfile
from pathlib import Path

import cv2
import numpy as np
import typer

from scripts.training.halmstad import read_clips
from sttr_sitl.autonomy.perception.networks import load_networks
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.frames import read_pictures
from sttr_sitl.tools.footage.detect import SequenceSearch
from sttr_sitl.tools.footage.perceive import Tally, perceive
from sttr_sitl.tools.footage.settings import Footage, FootageSettings

_TOWN_LABELS = Path(__file__).with_name("henan3.csv")
"""The drone's centre in every fourth frame. It is model-labelled, from a detector's boxes."""
_TOWN_PARTS = {
    "Before the sky, 22 to 50 px wide": range(2, 105),
    "Before tower blocks, 22 px": range(105, 147),
}
_HIT_PX = 15
"""A box this near to the label is on the drone. Between two labels, its path bends by up to 8 px."""
_FOV_DEG = 60
"""None of the videos states its lens. The angle changes the bearings, and hardly which frames have one."""

app = typer.Typer(help=__doc__, add_completion=False)


@app.command()
def town(videos: Path) -> None:
    """Score `detect --sequence` on henan3.mp4, in which a panning camera follows a drone past a town."""
    with _TOWN_LABELS.open() as file:
        frames, us, vs = np.array(list(csv.reader(file))[1:], float).T
    search = SequenceSearch(load_networks(PerceptionSettings()).detector)
    found = {}
    false_boxes = {}
    for picture in read_pictures(videos / "henan3.mp4"):
        label = (np.interp(picture.index, frames, us), np.interp(picture.index, frames, vs))
        boxes = search(picture)
        found[picture.index] = any(np.hypot(*(box.centre - label)) <= _HIT_PX for box in boxes)
        false_boxes[picture.index] = len(boxes) - found[picture.index]
        if picture.index == frames[-1]:
            break
    print("| The drone is | Frames | With a box on it | False boxes a frame |\n|---|---|---|---|")
    for name, part in _TOWN_PARTS.items():
        shares = (f"{np.mean([counts[index] for index in part]):.2f} |" for counts in (found, false_boxes))
        print(f"| {name} | {len(part)} |", *shares)


@app.command()
def empty(video: Path) -> None:
    """Count the bearings that `perceive` gives on a video with no drone in it."""
    tally = _perceive(video)
    print(f"| Frames | With a bearing |\n|---|---|\n| {tally.frames} | {len(tally.seen)} |")


@app.command()
def halmstad(videos: Path, labels: Path, split: str = "validation") -> None:
    """Count the bearings that `perceive` gives on the Halmstad clips, with drones and without."""
    clips = read_clips(labels, split)
    print("| Clips of | Clips | Clips with a bearing | Frames with a bearing |\n|---|---|---|---|")
    for name, has_drones in (("Drones", True), ("Birds and aircraft", False)):
        tallies = [
            _perceive(videos / f"{clip.name}.mp4") for clip in clips if bool(clip.drones) == has_drones
        ]
        share = sum(len(each.seen) for each in tallies) / sum(each.frames for each in tallies)
        print(f"| {name} | {len(tallies)} | {sum(bool(each.seen) for each in tallies)} | {share:.2f} |")


def _perceive(video: Path) -> Tally:
    with tempfile.TemporaryDirectory() as folder:
        return perceive(Footage(video, fov_deg=_FOV_DEG), FootageSettings(), "camera", Path(folder))


if __name__ == "__main__":
    cv2.setNumThreads(1)
    logging.disable(logging.WARNING)  # Each video would bring a note that its camera's mount is not given.
    try:
        app()
    except InputError as error:
        raise SystemExit(f"error: {error}") from error
