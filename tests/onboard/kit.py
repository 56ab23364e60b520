"""Configs, ports and clips for the onboard program's tests."""

import contextlib
import itertools
import json
import os
import socket
import time

import av
import numpy as np

from sttr_sitl.onboard.settings import load_companion_settings

ORIGIN = (47.4, -1.6, 0.0)
KEY = "correct horse battery staple"
_PORTS = range(26_000, 32_000)
"""Above the product's own, and below those that Linux hands out, so that no other socket takes one first."""
_turns = itertools.count(os.getpid() * 997)


def free_port():
    for turn in itertools.islice(_turns, len(_PORTS)):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", _PORTS[turn % len(_PORTS)]))
            return probe.getsockname()[1]
    raise AssertionError("no port is free")


def write_config(folder, **changes):
    """A small valid config, with whole top-level keys changed, or removed by None."""
    values = {
        "name": "a",
        "origin": ORIGIN,
        "cue_m": [10, 0, 8],
        "video": {"file": "clip.mp4"},
        "radio": {"port": free_port(), "peers": {"b": f"127.0.0.1:{free_port()}"}},
        "camera": {"width": 160, "height": 128},
        "safety": {"fence_m": 50, "ceiling_m": 30},
        "sensors": {"profile": "ideal"},  # or a vehicle that is put in the air would look like a GPS jump
    } | changes
    path = folder / f"{values['name']}.yaml"
    path.write_text(
        "".join(f"{key}: {json.dumps(each)}\n" for key, each in values.items() if each is not None)
    )
    return path


def settings_of(folder, **changes):
    return load_companion_settings(write_config(folder, **changes))


def write_clip(path, frames, rate_hz=10):
    """Frame n is grey, at 2n of 255, and goes round."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate_hz, {"preset": "ultrafast", "crf": "10"})
        stream.width, stream.height = 160, 128
        for n in range(frames):
            picture = np.full((128, 160, 3), 2 * n % 250, np.uint8)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture)))
        container.mux(stream.encode())


def until(condition, limit_s=120):
    deadline = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return result


class SetClock:
    """A clock that a test sets."""

    rate = 1.0

    def __init__(self, t=0.0):
        self.t = t

    def now(self):
        return self.t
