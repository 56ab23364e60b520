"""Reads a bag's camera: its images, raw or compressed, and the lens that its CameraInfo gives."""

import logging
import math
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from sttr_sitl.config.text import printable, quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Image
from sttr_sitl.formats.calibration import camera_from
from sttr_sitl.formats.calibration_file import Entries
from sttr_sitl.formats.pictures import Damaged, Picture, check_size, decode_picture
from sttr_sitl.formats.ros.bag import Bag

_COLOURS = {
    "rgb": (3, None),
    "bgr": (3, cv2.COLOR_BGR2RGB),
    "rgba": (4, cv2.COLOR_RGBA2RGB),
    "bgra": (4, cv2.COLOR_BGRA2RGB),
    "mono": (1, cv2.COLOR_GRAY2RGB),
    "bayer_rggb": (1, cv2.COLOR_BayerRGGB2RGB),
    "bayer_bggr": (1, cv2.COLOR_BayerBGGR2RGB),
    "bayer_gbrg": (1, cv2.COLOR_BayerGBRG2RGB),
    "bayer_grbg": (1, cv2.COLOR_BayerGRBG2RGB),
}
_ENCODINGS: dict[str, tuple[int, int, int | None]] = {
    **{f"{name}{8 * size}": (size, *layout) for name, layout in _COLOURS.items() for size in (1, 2)},
    **dict.fromkeys(("yuv422", "uyvy"), (1, 2, cv2.COLOR_YUV2RGB_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), (1, 2, cv2.COLOR_YUV2RGB_YUY2)),
    "8uc1": (1, *_COLOURS["mono"]),
    "8uc3": (1, *_COLOURS["bgr"]),
}
"""For each of ROS's encodings: the bytes of a channel, the channels, and OpenCV's conversion to RGB."""
_TWO_PLANES = {"nv12": cv2.COLOR_YUV2RGB_NV12, "nv21": cv2.COLOR_YUV2RGB_NV21}
"""Encodings with the rows of brightness first, and then half as many rows of colour."""
_VIDEO_CODECS = ("h264", "h265", "hevc", "av1", "vp9")
_ADVICE = "Give --calibration, or --fov-deg"
_TURNED = 1e-3
"""A rectification that turns the camera by less than this many rad is below a bearing's noise."""


def image_topic(bag: Bag) -> str:
    """Find the one topic of images.

    `image_transport`'s compressed copy of a raw topic is not a second camera.
    """
    topics = bag.topics("Image", "CompressedImage")
    cameras = [topic for topic in topics if topic.rpartition("/")[0] not in topics]
    if (topic := bag.one_of(cameras, "images")) is None:
        raise InputError(f"{bag.path}: it has no images. It holds {bag.listing()}")
    return topic


def image_frame(bag: Bag) -> str:
    """Read the name of the camera's frame."""
    headers = (message.header for _, message in bag.messages(image_topic(bag)) if message is not None)
    return next((header.frame_id for header in headers), "")


def read_bag(path: Path, topics: Sequence[str]) -> Generator[Picture | Damaged, None, None]:
    """Decode the images one at a time. `topics` holds those that the user chose."""
    with Bag(path, topics) as bag:
        topic = image_topic(bag)
        before = -math.inf
        decode = _raw if bag.types[topic] == "Image" else _compressed
        for index, (t, message) in enumerate(bag.messages(topic)):
            if message is None or (image := decode(path, message)) is None:
                yield Damaged(index)
            elif t <= before:
                yield Damaged(index, fault="is not stamped later than the one before")
            else:
                yield Picture(index, before := t, image)


def _compressed(path: Path, message: Any) -> Image | None:
    if message.format.lower().startswith(_VIDEO_CODECS):
        raise InputError(f"{path}: its images are {quoted(message.format)} video. Only JPEG and PNG are read")
    return decode_picture(path, message.data)


def _raw(path: Path, message: Any) -> Image | None:
    """Give an Image message's RGB pixels, or None if it is damaged. Of 16 bits, the high byte is kept."""
    name = message.encoding.lower()
    if name not in _ENCODINGS and name not in _TWO_PLANES:
        raise InputError(
            f"{path}: its images are encoded as {quoted(message.encoding)}, which is not read. Use "
            "RGB, mono, Bayer, YUV 4:2:2, NV12 or NV21"
        )
    width = message.width
    height = message.height
    check_size(path, width, height)
    conversion: int | None
    if name in _TWO_PLANES:
        conversion = _TWO_PLANES[name]
        # Some drivers state the whole frame's bytes over its height, and not the length of a row.
        step = (
            width if message.step * height == len(message.data) == width * height * 3 // 2 else message.step
        )
        pixels = None if height % 2 else _rows(message.data, height * 3 // 2, width, step)
    else:
        size, channels, conversion = _ENCODINGS[name]
        if (pixels := _rows(message.data, height, width * channels * size, message.step)) is not None:
            pixels = pixels.reshape(height, width, channels, size)[..., 0 if message.is_bigendian else -1]
    if pixels is None:
        return None
    pixels = pixels.copy()
    try:
        return pixels if conversion is None else np.asarray(cv2.cvtColor(pixels, conversion), np.uint8)
    except cv2.error:  # YUV of an odd width
        return None


def _rows(data: Image, count: int, row_bytes: int, step: int) -> Image | None:
    """Give `count` rows that start `step` bytes apart, without the spare bytes after each and after all."""
    if not (0 < row_bytes <= step and 0 < count * step <= len(data)):
        return None
    return data[: count * step].reshape(count, step)[:, :row_bytes]


def bag_camera(bag: Bag, images: str, size: tuple[int, int]) -> Camera:
    """Read the camera for the topic `images`. ROS puts its CameraInfo in the same namespace."""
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
    """Give the entries for rectified images: the projection matrix's intrinsics, and no distortion."""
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
    """Give a CameraInfo's matrix, which ROS 1 spells in capitals."""
    return np.asarray(getattr(info, name if hasattr(info, name) else name.upper())).tolist()
