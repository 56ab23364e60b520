"""Writing an MCAP file that can be read even if the program is killed."""

import contextlib
import signal
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mcap.writer import Writer

from sttr_sitl.recording import foxglove
from sttr_sitl.recording.codec import encode, json_schema

_CHUNK_BYTES = 8 << 20
"""Larger than a flush of the default flight, so that each flush is one chunk."""


class McapWriter:
    """Messages wait in memory until `flush`, which leaves a file that can be read without its index."""

    def __init__(self, path: Path) -> None:
        self._waiting: list[tuple[str, type, int, bytes]] = []
        self._channels: dict[str, int] = {}
        self._schemas: dict[type, int] = {}
        self._torn = False
        self._file = path.open("xb")
        self._mcap = Writer(self._file, chunk_size=_CHUNK_BYTES)
        self._mcap.start()

    def attach(self, name: str, yaml: str) -> None:
        self._mcap.add_attachment(0, 0, name, "application/yaml", yaml.encode())

    def add(self, t: float, messages: Mapping[str, Any]) -> None:
        """Add a message on each topic, in order. Each is a protobuf message or a dataclass."""
        stamp = foxglove.nanoseconds(t)
        for topic, item in messages.items():
            data = item.SerializeToString() if hasattr(item, "DESCRIPTOR") else encode(item)
            self._waiting.append((topic, type(item), stamp, data))

    def flush(self) -> None:
        with self._writing():
            waiting = self._waiting
            self._waiting = []
            for topic, kind, stamp, data in waiting:
                self._mcap.add_message(
                    self._channels.get(topic) or self._open(topic, kind), stamp, data, stamp
                )
            self._mcap.flush()

    def close(self, last_notes: Mapping[str, Mapping[str, str]] | None = None) -> None:
        """Write what waits, then the notes, by name, and then the index."""
        with self._file:
            # After a failed write, an index would point into a broken chunk.
            if not self._torn:
                self.flush()
                for name, values in (last_notes or {}).items():
                    self.note(name, values)
                with self._writing():
                    self._mcap.finish()

    def note(self, name: str, values: Mapping[str, str]) -> None:
        with self._writing():
            self._mcap.add_metadata(name, dict(values))
            self._file.flush()

    def _open(self, topic: str, kind: type) -> int:
        descriptor = getattr(kind, "DESCRIPTOR", None)
        if kind not in self._schemas:
            self._schemas[kind] = (
                self._mcap.register_schema(descriptor.full_name, "protobuf", foxglove.descriptor_set(kind))
                if descriptor
                else self._mcap.register_schema(f"sttr_sitl.{kind.__name__}", "jsonschema", json_schema(kind))
            )
        encoding = "protobuf" if descriptor else "json"
        self._channels[topic] = self._mcap.register_channel(topic, encoding, self._schemas[kind])
        return self._channels[topic]

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """Hold Ctrl-C back until the records are whole, and remember a write that failed."""
        caught: list[int] = []
        stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        handled = [stop for stop in stops if callable(signal.getsignal(stop))]
        if threading.current_thread() is not threading.main_thread():
            handled = []
        handlers = {stop: signal.signal(stop, lambda number, _: caught.append(number)) for stop in handled}
        try:
            torn = self._torn
            self._torn = True
            yield
            self._torn = torn
        finally:
            for stop, handler in handlers.items():
                signal.signal(stop, handler)
            if caught:
                signal.raise_signal(caught[0])
