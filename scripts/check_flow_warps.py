"""The flow network's error on real drones, whose pictures are moved by known amounts."""

from pathlib import Path

import cv2
import numpy as np
import typer

from scripts.training.pictures import each_picture
from sttr_sitl.autonomy.perception.networks import load_networks
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.core.images import cut_window

_SHIFT_PX = 1.0
"""The standard deviation of a box's error in the frame."""
_TURN = 0.02
"""The standard deviation of the roll between two frames, in rad."""
_GROWTH = 0.02
"""The standard deviation of the relative change in size between them."""
_NOISE = 2.0
"""The standard deviation of the pixels' noise, in grey levels."""
_WIDTHS_PX = (10, 70)


def check(folder: Path, flow: Path | None = None) -> None:
    """Print the errors, in the frame's pixels, over the boxes of a YOLO-format folder."""
    raft = load_networks(PerceptionSettings(flow_weights=flow)).raft
    rng = np.random.default_rng(0)
    errors = []
    shifts = []
    for picture in each_picture(folder):
        for box in picture.boxes:
            size = box[2:].max()
            # A close photograph stands for a drone of a usual width, so its errors are given at that width.
            shown = size if size <= _WIDTHS_PX[1] else rng.uniform(20, _WIDTHS_PX[1])
            if shown < _WIDTHS_PX[0]:
                continue
            scale = size / raft.target_px
            shift = rng.normal(0, _SHIFT_PX, 2) * raft.target_px / shown
            turn = cv2.getRotationMatrix2D((0, 0), np.degrees(rng.normal(0, _TURN)), rng.normal(1, _GROWTH))
            warp = scale * turn[:, :2]
            windows = (
                cut_window(picture.image, box[:2], scale * np.eye(2), raft.side),
                cut_window(picture.image, box[:2] - warp @ shift, warp, raft.side),
            )
            noisy = (
                np.clip(each + rng.normal(0, _NOISE, each.shape), 0, 255).astype(np.uint8) for each in windows
            )
            errors.append(np.linalg.norm(raft.shift(*noisy) - shift) * shown / raft.target_px)
            shifts.append(np.linalg.norm(shift) * shown / raft.target_px)
    median, worst = np.percentile(errors, (50, 90))
    print(f"{len(errors)} drones moved by a median of {np.median(shifts):.2f} px")
    print(f"error: median {median:.2f} px, and nine in ten within {worst:.2f} px")


if __name__ == "__main__":
    typer.run(check)
