"""Reads a video file, and carries on past damaged frames."""

import heapq
import itertools
import logging
from collections.abc import Generator, Iterator
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer

from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.pictures import Damaged, Picture, check_size

_UNTIMED = ("image2", "image2pipe", "mjpeg", "mjpeg_2000", "mpjpeg", "h264", "hevc", "obu", "av1")
"""Bare streams and runs of pictures. FFmpeg gives them 25 frames a second where they state no rate."""


def states_times(format_name: str) -> bool:
    return format_name not in _UNTIMED and not format_name.endswith("_pipe")


def read_video(path: Path) -> Generator[Picture | Damaged, None, None]:
    """Decode the frames one at a time, upright as a player shows them, with times counted from frame 0."""
    if not path.is_file():
        raise InputError(f"{path}: no such file or folder")
    try:
        # A playlist may name other files, but no address on a network.
        container = av.open(f"file:{path}", options={"protocol_whitelist": "file"}, metadata_errors="ignore")
    except av.FFmpegError as error:
        raise InputError(f"{path}: not a video that can be read: {error.strerror}") from error
    with container:
        if (stream := container.streams.best("video")) is None or not isinstance(stream, av.VideoStream):
            raise InputError(f"{path}: it has no video")
        if stream.codec_context is None:
            raise InputError(f"{path}: its video is in a codec that cannot be decoded. Convert it to H.264")
        check_size(path, stream.width, stream.height)
        tick = stream.time_base if states_times(container.format.name) else None
        first = None
        for index, (pts, frame) in enumerate(_in_display_order(path, container, stream)):
            first = pts if first is None else first
            if frame is None:
                yield Damaged(index)
                continue
            check_size(path, frame.width, frame.height)
            image = np.rot90(frame.to_ndarray(format="rgb24"), round(frame.rotation / 90))
            t = None if tick is None or pts is None or first is None else float((pts - first) * tick)
            yield Picture(index, t, np.ascontiguousarray(image, np.uint8))


def _in_display_order(
    path: Path, container: InputContainer, stream: av.VideoStream
) -> Iterator[tuple[int | None, av.VideoFrame | None]]:
    """Each frame's timestamp, with the frame or with None if it is damaged.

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
