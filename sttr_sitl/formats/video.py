"""Reads a video file as a player shows it, and carries on past damaged frames."""

import heapq
import io
import itertools
import logging
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import av
import cv2
import numpy as np
from av.container import InputContainer

from sttr_sitl.config.text import check_file
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Image
from sttr_sitl.formats.pictures import MAX_PIXELS, Damaged, Picture, check_picture, check_size

DECODER_LIMITS = {"max_pixels": str(MAX_PIXELS * 9 // 8)}
"""FFmpeg's options for refusing a huge frame before it takes memory. It counts a frame's padding too."""
_UNTIMED = ("image2", "image2pipe", "mjpeg", "mjpeg_2000", "mpjpeg", "h264", "hevc", "obu", "av1")
"""Bare streams and runs of pictures. FFmpeg gives them 25 frames a second where they state no rate."""


def states_times(format_name: str) -> bool:
    """Tell whether FFmpeg's container format of this name holds its frames' times."""
    return format_name not in _UNTIMED and not format_name.endswith("_pipe")


def read_video(path: Path) -> Generator[Picture | Damaged, None, None]:
    """Decode the frames one at a time, as a player shows them, with times in s counted from frame 0.

    So they are turned and mirrored as the file says, and stretched until their pixels are square.
    """
    with _open(path) as container:
        stream = _video_stream(path, container)
        tick = stream.time_base if states_times(container.format.name) else None
        first = None
        display = None
        for index, (pts, frame) in enumerate(_in_display_order(path, container, stream)):
            first = pts if first is None else first
            if frame is None:
                yield Damaged(index)
                continue
            display = display or _Display.of(stream, frame)
            image, stored_size = display.show(path, frame)
            t = None if tick is None or pts is None or first is None else float((pts - first) * tick)
            yield Picture(index, t, image, stored_size=stored_size)


@dataclass(frozen=True)
class _Display:
    """What a player does to the stored pixels, in this order."""

    pixel_aspect: float
    """A stored pixel's width over its height."""
    transposed: bool
    flipped_across: bool
    flipped_down: bool

    @classmethod
    def of(cls, stream: av.VideoStream, frame: av.VideoFrame) -> Self:
        """Read the display matrix, which takes the stored pixel (u, v) to (a u + c v, b u + d v)."""
        stated = frame.side_data.get("DISPLAYMATRIX")
        matrix = np.eye(3) if stated is None else np.frombuffer(bytes(stated), np.int32).reshape(3, 3)
        (a, b), (c, d) = matrix[:2, :2].tolist()
        transposed = abs(b) > abs(a)
        return cls(
            pixel_aspect=float(stream.sample_aspect_ratio or 1),
            transposed=transposed,
            flipped_across=(c if transposed else a) < 0,
            flipped_down=(b if transposed else d) < 0,
        )

    def show(self, path: Path, frame: av.VideoFrame) -> tuple[Image, tuple[int, int] | None]:
        """Give the frame's RGB pixels, and its upright size as stored if it had to be stretched."""
        width = max(1, round(frame.width * self.pixel_aspect))
        check_size(path, max(width, frame.width), frame.height)
        image: np.ndarray = frame.to_ndarray(format="rgb24")
        stored_size = None
        if width != frame.width:
            image = cv2.resize(image, (width, frame.height), interpolation=cv2.INTER_LINEAR)
            stored_size = (frame.height, frame.width) if self.transposed else (frame.width, frame.height)
        if self.transposed:
            image = image.swapaxes(0, 1)
        if self.flipped_across:
            image = image[:, ::-1]
        if self.flipped_down:
            image = image[::-1]
        return np.ascontiguousarray(image, np.uint8), stored_size


def _open(path: Path) -> InputContainer:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    check_file(path)
    try:
        with path.open("rb") as file:
            check_picture(path, file)  # FFmpeg reads a single picture as a video.
        # A playlist may name other files, but no address on a network.
        options = {"protocol_whitelist": "file", **DECODER_LIMITS}
        return av.open(f"file:{path}", options=options, metadata_errors="ignore")
    except (av.FFmpegError, OSError) as error:
        raise InputError(f"{path}: not a video that can be read: {error.strerror}") from error


def _video_stream(path: Path, container: InputContainer) -> av.VideoStream:
    if (stream := container.streams.best("video")) is None or not isinstance(stream, av.VideoStream):
        raise InputError(f"{path}: it has no video")
    if stream.codec_context is None:
        raise InputError(f"{path}: its video is in a codec that cannot be decoded. Convert it to H.264")
    check_size(path, stream.width, stream.height)
    stream.codec_context.options = dict(DECODER_LIMITS)
    return stream


def _in_display_order(
    path: Path, container: InputContainer, stream: av.VideoStream
) -> Iterator[tuple[int | None, av.VideoFrame | None]]:
    """Yield each frame's timestamp, with the frame or with None if it is damaged.

    Packets are stored in decoding order, so a lost frame's place shows only when a later one comes out.
    """
    awaited: list[int] = []
    damaged = False
    for packet in itertools.chain(_packets(path, container, stream), [None]):
        shown = packet is not None and not packet.is_discard
        due = None if packet is None else packet.pts
        if shown and due is not None:
            heapq.heappush(awaited, due)
        try:
            frames = stream.decode(packet)
        except av.FFmpegError:
            if packet is not None:  # FFmpeg does not say whether the frame was damaged or too large.
                check_picture(path, io.BytesIO(bytes(packet)))
            frames = []
            damaged = damaged or shown
            if shown and due is None:
                yield None, None
        for frame in frames:
            while awaited and frame.pts is not None and awaited[0] <= frame.pts:
                # Sound streams have packets that show nothing, such as an interlaced frame's second field.
                if (pts := heapq.heappop(awaited)) < frame.pts and damaged:
                    yield pts, None
            yield frame.pts, None if frame.is_corrupt else frame
    if damaged:
        yield from ((pts, None) for pts in sorted(awaited))


def _packets(path: Path, container: InputContainer, stream: av.VideoStream) -> Iterator[av.Packet]:
    try:
        yield from (packet for packet in container.demux(stream) if packet.size)
    except av.FFmpegError as error:
        message = "note: %s is cut off or damaged, and was read as far as that: %s"
        logging.getLogger(__name__).warning(message, path, error.strerror)
