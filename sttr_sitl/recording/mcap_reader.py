"""Reading an MCAP file front to back, so that a cut-off one gives all that it has."""

import contextlib
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from google.protobuf.message import DecodeError
from mcap.exceptions import McapError
from mcap.records import Channel, Chunk, DataEnd, McapRecord, Message, Metadata
from mcap.stream_reader import StreamReader, breakup_chunk
from zstandard import ZstdError, frame_content_size

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.recording.codec import decode
from sttr_sitl.recording.folder import check_format

Item = TypeVar("Item")

MAX_CHUNK_BYTES = 256 << 20
"""Far above the chunks that are written, and a bound on what a damaged length can allocate."""
DAMAGE = (McapError, ZstdError, DecodeError, struct.error, ValueError, KeyError, TypeError, RecursionError)


class McapReader:
    """A recording holds only data: reading it imports and runs nothing that it names."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: dict[str, dict[str, str]] = {}
        self.complete = False
        """Whether `groups` reached the end of the data, and not a cut or a damaged part."""
        with contextlib.suppress(*DAMAGE):
            next((record for record in self._records() if isinstance(record, Message)), None)
        try:
            version = int(self.notes["run"]["format_version"])
        except DAMAGE:
            raise InputError(f"{path}: this is not a recording of a run, or its start is damaged") from None
        check_format(path, version)
        try:
            self.camera: Camera = decode(self.notes["run"]["camera"].encode(), Camera)
        except DAMAGE:
            raise InputError(f"{path}: its camera is damaged") from None

    def groups(self, last_topic: str, read: Callable[[dict[str, bytes]], Item]) -> Iterator[Item]:
        """What `read` makes of each whole group of messages, by topic. `last_topic` ends a group."""
        topics: dict[int, str] = {}
        pending: dict[str, bytes] = {}
        try:
            for record in self._records():
                if isinstance(record, Channel):
                    topics[record.id] = record.topic
                elif isinstance(record, Message):
                    pending[topics[record.channel_id]] = record.data
                    if last_topic in pending:
                        yield read(pending)
                        pending = {}
        except InputError:
            raise
        except DAMAGE:
            self.complete = False

    def _records(self) -> Iterator[McapRecord]:
        with self.path.open("rb") as file:
            for record in StreamReader(file, emit_chunks=True, record_size_limit=MAX_CHUNK_BYTES).records:
                if isinstance(record, Chunk):
                    if max(record.uncompressed_size, frame_content_size(record.data)) > MAX_CHUNK_BYTES:
                        raise ValueError("an oversized chunk")
                    yield from breakup_chunk(record, validate_crc=True)
                elif isinstance(record, Metadata):
                    self.notes.setdefault(record.name, {}).update(record.metadata)
                elif isinstance(record, DataEnd):
                    self.complete = True
                    return
                else:
                    yield record
