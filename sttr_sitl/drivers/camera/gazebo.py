"""Reads frames from a Gazebo topic."""

import select
import subprocess
import threading
from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Image
from sttr_sitl.drivers.camera import gazebo_relay
from sttr_sitl.drivers.camera.feed import Shot, ShotSource
from sttr_sitl.drivers.gz.bindings import RELEASES, find_bindings

_RGB_INT8 = 3
"""That value of gz.msgs.PixelFormatType."""
_POLL_S = 0.2
"""How soon it notices that it should stop."""


def gazebo_source(topic: str) -> ShotSource:
    """Return the source of a topic's images. Raises SimulatorError if no Python has Gazebo's bindings."""
    release, python = find_bindings(RELEASES)
    command = [python, gazebo_relay.__file__, topic, release.transport_module, release.messages_module]
    return partial(_shots, topic, command)


def _shots(topic: str, command: list[str], stop: threading.Event) -> Iterator[Shot]:
    """Yield the relay's images. They end if the relay does, which the program takes for a silent camera."""
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, process_group=0) as relay:
        assert relay.stdout is not None
        try:
            while not stop.is_set():
                if not select.select([relay.stdout], [], [], _POLL_S)[0]:
                    continue
                if len(header := relay.stdout.read(gazebo_relay.HEADER.size)) < gazebo_relay.HEADER.size:
                    return
                t, width, height, pixel_format, size = gazebo_relay.HEADER.unpack(header)
                if pixel_format != _RGB_INT8 or size != 3 * width * height:
                    raise InputError(f"{topic}: its images should be R8G8B8")
                if len(data := relay.stdout.read(size)) == size:
                    yield Shot(t, (width, height), partial(_bgr, data, height, width))
        finally:
            relay.kill()


def _bgr(rgb: bytes, height: int, width: int) -> Image:
    pixels = np.frombuffer(rgb, np.uint8).reshape(height, width, 3)
    return np.asarray(cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR), np.uint8)
