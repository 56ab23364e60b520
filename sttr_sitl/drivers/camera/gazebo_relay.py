"""Writes a Gazebo camera's images to its output, until its input closes.

It runs under the Python that has Gazebo's bindings, so it imports nothing of this project:
`python gazebo_relay.py TOPIC TRANSPORT_MODULE MESSAGES_MODULE`.
"""

import importlib
import os
import struct
import sys
import threading
from typing import Any

HEADER = struct.Struct("<dIIII")
"""The time in s, the width, the height, the pixel format, and the number of bytes that follow."""


def main(topic: str, transport: str, messages: str) -> None:
    output = os.fdopen(os.dup(1), "wb")
    writing = threading.Lock()
    os.dup2(2, 1)  # Gazebo's library prints its own messages

    def on_image(image: Any) -> None:
        t = image.header.stamp.sec + image.header.stamp.nsec / 1e9
        data = image.data
        with writing:
            output.write(HEADER.pack(t, image.width, image.height, image.pixel_format_type, len(data)))
            output.write(data)
            output.flush()

    node = importlib.import_module(transport).Node()
    if not node.subscribe(importlib.import_module(f"{messages}.image_pb2").Image, topic, on_image):
        os._exit(1)
    sys.stdin.read()
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
