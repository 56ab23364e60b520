"""The lens that a bag's CameraInfo gives for one of its image topics."""

import logging
from typing import Any

import numpy as np

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.formats.calibration import camera_from
from sttr_sitl.formats.calibration_file import Entries
from sttr_sitl.formats.ros.bag import Bag

_ADVICE = "Give --calibration, or --fov-deg"
_TURNED = 1e-3
"""A rectification that turns the camera by less than this many rad is below a bearing's noise."""


def bag_camera(bag: Bag, images: str, size: tuple[int, int]) -> Camera:
    """The camera for the topic `images`. ROS puts its CameraInfo in the same namespace."""
    topics = bag.topics("CameraInfo")
    beside = [topic for topic in topics if images.startswith(topic.rpartition("/")[0] + "/")]
    if (topic := bag.one_of([max(beside, key=len)] if beside else topics, "calibration")) is None:
        raise InputError(f"{bag.path}: it has no CameraInfo. {_ADVICE}")
    info = next((message for _, message in bag.messages(topic, stamped=False) if message is not None), None)
    if info is None or not _field(info, "k")[0]:  # A focal length of zero is ROS's mark for that.
        raise InputError(f"{bag.path}: {printable(topic)} is that of an uncalibrated camera. {_ADVICE}")
    roi = {name: getattr(info.roi, name) for name in ("x_offset", "y_offset", "width", "height")}
    values = {name: getattr(info, name) for name in ("width", "height", "binning_x", "binning_y")} | {
        "roi": roi
    }
    if "image_rect" in images:
        values |= _rectified(bag, info, images)
    else:
        values |= {"K": _field(info, "k"), "D": _field(info, "d"), "distortion_model": info.distortion_model}
    return camera_from(Entries(bag.path, values), size, recorded=True)


def _rectified(bag: Bag, info: Any, images: str) -> dict[str, Any]:
    """Rectified images have the projection matrix's intrinsics, and no distortion."""
    note = logging.getLogger(__name__).warning
    note(
        "note: %s: %s is rectified, by its name, so the projection matrix is used",
        bag.path,
        printable(images),
    )
    rotation = np.reshape(_field(info, "r"), (3, 3))
    if rotation.any() and (turn := np.abs(rotation - np.eye(3)).max()) > _TURNED:
        note(
            "note: rectifying turned the camera by about %.1f°, which its mount must include",
            np.degrees(turn),
        )
    return {"K": np.reshape(_field(info, "p"), (3, 4))[:, :3].tolist(), "D": []}


def _field(info: Any, name: str) -> list[float]:
    """ROS 1 spells the matrices in capitals."""
    return np.asarray(getattr(info, name if hasattr(info, name) else name.upper())).tolist()
