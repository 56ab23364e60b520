"""Serves one camera's frames as a video stream, as a network camera does."""

import contextlib
import socket
import struct
import threading

from sttr_sitl.core.geometry.camera import Camera

_TICKS_PER_S = 1_000_000
_FILE_HEADER, _FRAME_HEADER = struct.Struct("<4sHH4sHHIIQ"), struct.Struct("<Iq")
"""Those of IVF, the simplest container with a time on each frame."""


class CameraStream:
    """Motion JPEG over TCP on loopback. A reader that falls behind misses frames, and holds nothing up."""

    def __init__(self, camera: Camera) -> None:
        size = camera.width, camera.height
        self._header = _FILE_HEADER.pack(b"DKIF", 0, _FILE_HEADER.size, b"MJPG", *size, _TICKS_PER_S, 1, 0)
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self._offered = threading.Condition()
        self._newest: bytes | None = None
        self._closed = False
        threading.Thread(target=self._serve, daemon=True).start()

    def offer(self, stamp: float, jpeg: bytes) -> None:
        with self._offered:
            self._newest = _FRAME_HEADER.pack(len(jpeg), round(stamp * _TICKS_PER_S)) + jpeg
            self._offered.notify()

    def close(self) -> None:
        with self._offered:
            self._closed = True
            self._offered.notify()
        with contextlib.suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)  # which ends a wait in `accept`
        self._server.close()

    def _serve(self) -> None:
        while not self._closed:
            with contextlib.suppress(OSError), self._server.accept()[0] as reader:
                reader.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                reader.sendall(self._header)
                while frame := self._next():
                    reader.sendall(frame)

    def _next(self) -> bytes | None:
        with self._offered:
            self._offered.wait_for(lambda: self._newest or self._closed)
            newest, self._newest = self._newest, None
            return newest
