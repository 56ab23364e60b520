"""Recall and errors of the networks on held-out simulated pictures, run as a flight runs them."""

from collections import defaultdict
from pathlib import Path

import cv2
import numpy as np
import typer

from scripts.training.pictures import Picture, pairs_of, read_pictures
from scripts.training.scenes import CAMERA
from sttr_sitl.autonomy.perception import search
from sttr_sitl.autonomy.perception.flow import add_flow
from sttr_sitl.autonomy.perception.networks import Networks, load_networks
from sttr_sitl.autonomy.perception.settings import CameraSettings, PerceptionSettings
from sttr_sitl.autonomy.perception.vision import NEW_TRACK_SCORE
from sttr_sitl.core.stamped import Array, Detection, Frame, Sighting
from sttr_sitl.sim.optics import Optics

BANDS_PX = {
    "6 to 10": (6, 10),
    "10 to 20": (10, 20),
    "20 to 50": (20, 50),
    "50 to 150": (50, 150),
    "10 or more": (10, 150),
}
_AIM_SIGMA_PX = 8.0
"""How far off the window is put, as a prediction would put it."""
_BLUR_PX = 3
"""The blur from the `poor` profile's exposure, in a turn of 45°/s."""
_SKEW = 0.022
"""The skew from its readout, in the same turn."""


def _match(found: list[Detection], box: Array) -> Detection | None:
    """A hit has its centre within a quarter of the drone's width, or within two pixels."""
    near = [
        each for each in found if np.hypot(each.u - box[0], each.v - box[1]) <= max(2.0, box[2:].max() / 4)
    ]
    return max(near, key=lambda each: each.score, default=None)


def _follow(networks: Networks, frame: Frame, box: Array, rng: np.random.Generator) -> Detection | None:
    """Look for the drone as a sure track does."""
    aim = box[:2] + rng.normal(0, _AIM_SIGMA_PX, 2)
    size_px = box[2:].max()
    for window in search.windows_to_try(size_px, score=1.0):
        hit = _match(search.in_window(networks.detector, frame.image, aim, size_px, window), box)
        if hit is not None and hit.score >= search.SURE_SCORE:
            break
    return hit


def _score_pair(
    networks: Networks, pair: tuple[Picture, Picture], frames: list[Frame], rng: np.random.Generator
) -> tuple[list[dict[str, float]], int]:
    """One row for each drone of the second picture, and the number of false boxes in that picture."""
    searched = [
        each for each in search.in_frame(networks.detector, frames[1].image) if each.score >= NEW_TRACK_SCORE
    ]
    on_drones = [
        (np.abs(pair[1].boxes[:, :2] - (each.u, each.v)) < pair[1].boxes[:, 2:] / 2 + 2).all(1).any()
        for each in searched
    ]
    rows = []
    for boxes in zip(pair[0].boxes, pair[1].boxes, strict=True):
        before, now = (_follow(networks, frame, box, rng) for frame, box in zip(frames, boxes, strict=True))
        row = {
            "size": boxes[1][2:].max(),
            "recall": now is not None,
            "search": _match(searched, boxes[1]) is not None,
        }
        if now is not None:
            row["centre"] = np.hypot(now.u - boxes[1][0], now.v - boxes[1][1])
            row["width"] = abs(now.width / boxes[1][2] - 1) * 100
            row["bias"] = (now.width / boxes[1][2] - 1) * 100
        if now is not None and before is not None:
            moved = boxes[1][:2] - boxes[0][:2]
            row["boxes"] = np.linalg.norm((now.u - before.u, now.v - before.v) - moved)
            flow = add_flow(
                networks.raft, CAMERA, (frames[1], Sighting(now, 1)), (frames[0], before), np.eye(3)
            ).flow
            if flow is not None:
                row["flow"] = np.linalg.norm(flow - moved)
        rows.append(row)
    return rows, on_drones.count(False)


def _in_a_turn(picture: Picture) -> Picture:
    """The picture as a rolling shutter takes it in a turn: blurred, and skewed about its middle row."""
    skew = np.array([[1, _SKEW, -_SKEW * CAMERA.cy], [0, 1, 0]])
    image = cv2.warpAffine(
        picture.image, skew, (CAMERA.width, CAMERA.height), borderMode=cv2.BORDER_REPLICATE
    )
    boxes = picture.boxes.copy()
    boxes[:, 0] += _SKEW * (boxes[:, 1] - CAMERA.cy)
    return Picture(picture.name, cv2.blur(image, (_BLUR_PX, 1)), boxes)


def evaluate(
    folders: list[Path],
    detector: Path | None = None,
    verifier: Path | None = None,
    flow: Path | None = None,
    turning: bool = False,
    proposer: Path | None = None,
    large_verifier: Path | None = None,
) -> None:
    """Print a table for each folder. Pictures get the default noise and JPEG, and blur if turning."""
    cv2.setNumThreads(1)
    networks = load_networks(
        PerceptionSettings(
            detector_weights=detector,
            detector_proposer=proposer,
            detector_verifier=verifier,
            detector_large_verifier=large_verifier,
            flow_weights=flow,
        )
    )
    for folder in folders:
        rng = np.random.default_rng(0)
        optics = Optics(CAMERA, CameraSettings(), rng)
        rows = []
        false_boxes = []
        for pair in pairs_of([_in_a_turn(each) if turning else each for each in read_pictures([folder])]):
            scored, wrong = _score_pair(networks, pair, [optics.expose(0, each.image) for each in pair], rng)
            rows += scored
            false_boxes.append(wrong)
        print(f"\nIn `{folder.name}`, a search gives {np.mean(false_boxes):.2f} false boxes a picture.\n")
        print(
            "| Width | Drones | Recall | In a search | Centre error | Width error, % | Width bias, % |",
            end="",
        )
        print(" Flow error | Box differences |\n" + "|---" * 9 + "|")
        for band, (low, high) in BANDS_PX.items():
            columns = defaultdict(list)
            for row in rows:
                for key, value in row.items() if low <= row["size"] < high else ():
                    columns[key].append(value)
            if columns:
                recalls = [f"{np.mean(columns[key]):.3f}" for key in ("recall", "search")]
                errors = [
                    f"{np.median(columns[key]):.2f}" for key in ("centre", "width", "bias", "flow", "boxes")
                ]
                print(f"| {' | '.join([band, str(len(columns['size'])), *recalls, *errors])} |")


if __name__ == "__main__":
    typer.run(evaluate)
