"""Which of FFmpeg's container formats hold their frames' times."""

_UNTIMED = ("image2", "image2pipe", "mjpeg", "mjpeg_2000", "mpjpeg", "h264", "hevc", "obu", "av1")
"""Bare streams and runs of pictures. FFmpeg gives them 25 frames a second where they state no rate."""


def states_times(format_name: str) -> bool:
    return format_name not in _UNTIMED and not format_name.endswith("_pipe")
