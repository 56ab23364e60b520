"""Reads frames from a V4L2 device, a stream or a file, through FFmpeg."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import av
import numpy as np
from av.container import InputContainer

from sttr_sitl.autonomy.perception.settings import CameraSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Image
from sttr_sitl.drivers.camera.feed import READ_LIMIT_S, Shot, ShotSource, VideoSettings
from sttr_sitl.formats.video import DECODER_LIMITS, states_times

_RETRY_S = 0.5
"""Between tries to open a camera that is not there."""
_NO_DELAY = {"fflags": "nobuffer", "flags": "low_delay", "analyzeduration": "100000", "fpsprobesize": "0"}
"""FFmpeg would otherwise study a stream for 5 s before its first frame."""


def ffmpeg_source(video: VideoSettings, camera: CameraSettings) -> ShotSource:
    """Return the source that `video` names. A file or device must open now, but a stream need not."""
    if video.url is None:
        try:
            with _open(video, camera) as container:
                if not container.streams.video:
                    raise InputError(f"{video.source}: it has no video")
        except av.FFmpegError as error:
            raise InputError(f"{video.source}: not a video that can be read: {error.strerror}") from error
    return partial(_play if video.file is not None else _follow, video, camera)


def _open(video: VideoSettings, camera: CameraSettings) -> InputContainer:
    if video.file is not None:  # a playlist may name other files, but no address on a network
        options = video.options | DECODER_LIMITS | {"protocol_whitelist": "file"}
        return av.open(f"file:{video.file}", options=options)
    options = _NO_DELAY | DECODER_LIMITS
    if video.device is not None:
        options = options | {
            "video_size": f"{camera.width}x{camera.height}",
            "framerate": str(camera.rate_hz),
        }
    kind = None if video.device is None else "v4l2"
    return av.open(str(video.device or video.url), "r", kind, options | video.options, timeout=READ_LIMIT_S)


def _follow(video: VideoSettings, camera: CameraSettings, stop: threading.Event) -> Iterator[Shot]:
    """Yield a live source's frames, and open it again whenever it fails."""
    last_cause = None
    while not stop.is_set():
        try:
            with _open(video, camera) as container:
                yield from _shots(container, stop)
        except av.FFmpegError as error:
            cause = f"no data for {READ_LIMIT_S:g} s" if isinstance(error, av.ExitError) else error.strerror
            if cause != last_cause:
                logging.getLogger(__name__).warning("note: %s: %s. Trying again", video.source, cause)
            last_cause = cause
        stop.wait(_RETRY_S)


def _play(video: VideoSettings, camera: CameraSettings, stop: threading.Event) -> Iterator[Shot]:
    """Yield a file's frames, each at its time. A file that states none plays at `camera.rate_hz`."""
    start = None
    with contextlib.suppress(av.FFmpegError), _open(video, camera) as container:
        for index, shot in enumerate(_shots(container, stop)):
            stamp = index / camera.rate_hz if shot.stamp is None else shot.stamp
            start = time.monotonic() - stamp if start is None else start
            stop.wait(start + stamp - time.monotonic())
            yield replace(shot, stamp=stamp)


def _shots(container: InputContainer, stop: threading.Event) -> Iterator[Shot]:
    """Yield the frames of the first video stream. Motion JPEG is passed on without being decoded."""
    stream = next(iter(container.streams.video), None)
    if stream is None or stream.codec_context is None:
        return
    codec = stream.codec_context
    codec.options = dict(DECODER_LIMITS)
    tick = stream.time_base if states_times(container.format.name) else None

    def stamp(pts: int | None) -> float | None:
        return None if pts is None or tick is None else float(pts * tick)

    for packet in container.demux(stream):
        if stop.is_set():
            return
        if codec.name == "mjpeg" and codec.width and packet.size:
            yield Shot(stamp(packet.pts), (codec.width, codec.height), bytes(packet))
            continue
        with contextlib.suppress(av.InvalidDataError):  # a damaged frame costs only itself
            for frame in stream.decode(packet):
                yield Shot(stamp(frame.pts), (frame.width, frame.height), partial(_bgr, frame))


def _bgr(frame: av.VideoFrame) -> Image:
    return np.ascontiguousarray(frame.to_ndarray(format="bgr24"), np.uint8)
