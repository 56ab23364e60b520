"""Opens a bag, chooses among its topics, and streams their messages."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from sttr_sitl.config.text import check_file, first_bytes, first_text, printable
from sttr_sitl.core.errors import InputError

MAX_MESSAGES = 5_000_000
"""On a topic that is read. It is over three hours of a 400 Hz IMU, and bounds the memory taken."""
MAX_MESSAGE_BYTES = 200_000_000
"""An uncompressed 8K frame with 16 bits a channel."""
_METADATA = "metadata.yaml"
_MAX_METADATA_BYTES = 10_000_000
"""A topic takes about 1 kB of that file."""
_SUFFIXES = (".bag", ".db3", ".mcap")
_ROS1_MARK = b"#ROSBAG V"
_PX4_STAMPS = "uint64 timestamp; uint64 timestamp_sample; "
_PX4_TYPES = {
    "px4_msgs/msg/VehicleOdometry": _PX4_STAMPS + "uint8 pose_frame; float32[3] position; float32[4] q; "
    "uint8 velocity_frame; float32[3] velocity; float32[3] angular_velocity; float32[9] variances; "
    "uint8 reset_counter; int8 quality",
    "px4_msgs/msg/VehicleAttitude": _PX4_STAMPS + "float32[4] q; float32[4] delta_q_reset; "
    "uint8 quat_reset_counter",
    "px4_msgs/msg/VehicleLocalPosition": _PX4_STAMPS + "bool xy_valid; bool z_valid; bool v_xy_valid; "
    "bool v_z_valid; float32 x; float32 y; float32 z; float32[2] delta_xy; uint8 xy_reset_counter; "
    "float32 delta_z; uint8 z_reset_counter; float32 vx; float32 vy; float32 vz",
    "px4_msgs/msg/SensorCombined": "uint64 timestamp; float32[3] gyro_rad",
}
"""The fields of PX4's messages since 1.14, for a bag that holds no definitions."""
_PX4_START_BYTES = {"px4_msgs/msg/VehicleLocalPosition": 68, "px4_msgs/msg/SensorCombined": 24}
"""Of these only the start is defined above, since the rest changes between PX4's releases."""
_MOST_LISTED = 12
"""Keeps a message within a few lines."""

_note = logging.getLogger(__name__).warning


def is_bag(path: Path) -> bool:
    """Whether `path` is a ROS 1 bag, or a ROS 2 bag's folder or one of its files."""
    if path.is_dir():
        return "rosbag2_bagfile_information" in first_text(path / _METADATA) or any(path.glob("*.db3"))
    return (
        path.suffix.lower() in _SUFFIXES or path.name == _METADATA or first_bytes(path).startswith(_ROS1_MARK)
    )


class Bag:
    """An open bag, as a context manager.

    `chosen` holds the topics that the user named, and `how` is the form of the option that names one.
    """

    def __init__(self, path: Path, chosen: Sequence[str] = (), how: str = "--topic {}") -> None:
        self.path = path
        self._how = how
        self._chosen = {name.lstrip("/") for name in chosen}
        self._reader = _open(path)
        self.types: dict[str, str] = {
            each.topic: each.msgtype.rpartition("/")[2] for each in self._reader.connections if each.msgcount
        }
        """The type of each topic that has messages, such as `Imu`."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._reader.close()

    def has(self, topic: str) -> bool:
        return topic.lstrip("/") in {name.lstrip("/") for name in self.types}

    def is_chosen(self, topic: str) -> bool:
        """Whether the user named the topic."""
        return topic.lstrip("/") in self._chosen

    def topics(self, *types: str) -> list[str]:
        """List the topics of these types that the user named, or else all of these types."""
        found = sorted(topic for topic, kind in self.types.items() if kind in types)
        return [topic for topic in found if self.is_chosen(topic)] or found

    def one_of(self, topics: Sequence[str], quantity: str) -> str | None:
        """Give the only one of `topics`, or None if there is none.

        Of several, the user is asked to choose.
        """
        if len(topics) > 1:
            options = " or ".join(self._how.format(printable(topic)) for topic in topics[:_MOST_LISTED])
            raise InputError(
                f"{self.path}: {len(topics)} topics could give the {quantity}. Choose one: {options}"
            )
        return topics[0] if topics else None

    def listing(self) -> str:
        """Give the topics and their types, for a message."""
        shown = [f"{topic} ({kind})" for topic, kind in sorted(self.types.items())]
        more = ", …" if len(shown) > _MOST_LISTED else ""
        return printable(", ".join(shown[:_MOST_LISTED]) + more) or "no messages"

    def messages(self, topic: str, stamped: bool = True) -> Iterator[tuple[float, Any]]:
        """Yield each message with its header's stamp in s, in the order of recording. A damaged one is None.

        A topic whose headers were never filled in is refused, unless it need not be `stamped`.
        """
        connections = [each for each in self._reader.connections if each.topic == topic]
        place = f"{self.path}: {printable(topic)}"
        unproven = stamped
        if sum(each.msgcount for each in connections) > MAX_MESSAGES:
            raise InputError(f"{place} has more than the limit of {MAX_MESSAGES:,} messages")
        for index, (connection, recorded_ns, data) in enumerate(self._records(connections)):
            if len(data) > MAX_MESSAGE_BYTES:
                raise InputError(f"{place} has a message past the limit of {MAX_MESSAGE_BYTES / 1e6:g} MB")
            if not connection.msgdef.data:
                data = data[: _PX4_START_BYTES.get(connection.msgtype)]
            try:
                message = self._reader.deserialize(data, connection.msgtype)
            except Exception:  # rosbags' exceptions vary with the damage
                yield recorded_ns / 1e9, None
                continue
            if not hasattr(message, "header"):
                yield recorded_ns / 1e9, message
                continue
            stamp = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
            # A simulation's clock may start at zero, so one zero stamp is not a missing one.
            if stamp == 0 and index > 0 and unproven:
                raise InputError(f"{place}: its headers have no stamps, so its messages have no times")
            unproven = unproven and stamp == 0
            yield stamp, message

    def sound_messages(self, topic: str) -> Iterator[Any]:
        """Yield the messages that are not damaged, with no times, and note how many were."""
        damaged = 0
        for _, message in self.messages(topic):
            if message is None:
                damaged += 1
            else:
                yield message
        self.note_damage(topic, damaged)

    def note_damage(self, topic: str, count: int) -> None:
        """Tell the user of `count` messages that were skipped, if there were any."""
        if count:
            _note(
                "note: %s: %d messages of %s are damaged, and are skipped", self.path, count, printable(topic)
            )

    def _records(self, connections: list[Any]) -> Iterator[tuple[Any, int, bytes]]:
        try:
            yield from self._reader.messages(connections)
        except Exception as error:  # from rosbags, SQLite or a decompressor
            _note("note: %s is cut off or damaged, and was read as far as that: %s", self.path, _cause(error))


def _open(path: Path) -> Any:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError:
        raise InputError(f'{path}: reading a ROS bag needs the ros extra: pip install ".[ros]"') from None
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    source = path.parent if path.name == _METADATA else path
    for file in source.iterdir() if source.is_dir() else [source]:
        if file.exists() and not file.is_dir():
            check_file(file, _MAX_METADATA_BYTES if file.name == _METADATA else None)
    ros1 = path.suffix == ".bag" or first_bytes(path).startswith(_ROS1_MARK)
    if ros1 and path.suffix != ".bag":
        raise InputError(
            f"{path}: a ROS 1 bag's name must end in .bag. One left as .active needs `rosbag reindex`"
        )
    try:
        # Bags from before ROS 2 Iron hold no definitions. The types read here are alike in all releases.
        standard = get_typestore(Stores.ROS2_HUMBLE)
        for name, fields in _PX4_TYPES.items():
            standard.register(get_types_from_msg(fields.replace("; ", "\n"), name))
        reader = AnyReader([source], default_typestore=standard)
        reader.open()
    except Exception as error:  # from rosbags, SQLite, YAML or the file system
        repair = "rosbag reindex" if ros1 else "ros2 bag reindex"
        raise InputError(
            f"{path}: not a bag that can be read: {_cause(error)}. If it was cut off, run `{repair}`"
        ) from error
    return reader


def _cause(error: Exception) -> str:
    return printable(str(error).partition("\n")[0][:120].rstrip(".")) or type(error).__name__
