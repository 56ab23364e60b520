"""Reads PX4's own topics (`px4_msgs`) from a ROS 2 bag. They hold the same fields as in a ULog."""

import logging
from array import array
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.px4_topics import FIELDS, Topic
from sttr_sitl.formats.ros.bag import Bag
from sttr_sitl.formats.ulog import Px4Log

_ODOMETRY = "VehicleOdometry"
_NAMES = {
    "VehicleLocalPosition": "vehicle_local_position",
    "VehicleAttitude": "vehicle_attitude",
    "SensorCombined": "sensor_combined",
    "VehicleAngularVelocity": "vehicle_angular_velocity",
}
"""The topic in a ULog that each type of message stands for."""
_POSE_TYPES = (_ODOMETRY, "VehicleLocalPosition", "VehicleAttitude")
_READ = (
    *dict.fromkeys(name.partition("[")[0] for name in FIELDS),
    *("timestamp", "q", "delta_q_reset", "quat_reset_counter", "gyro_rad", "xyz"),
    *("position", "velocity", "angular_velocity", "pose_frame", "velocity_frame", "reset_counter"),
)
"""The fields that are kept, of whichever type has them."""
_FRAME_FRD = 2
"""VehicleOdometry's number for a level frame with any heading."""
_FRAME_BODY = 3
"""Its number for a velocity along the body's own axes."""

_note = logging.getLogger(__name__).warning


def px4_pose_topics(bag: Bag) -> list[str]:
    """List the topics with PX4's estimate of its pose, or those of them that the user named.

    What PX4 is sent from outside, such as visual odometry, counts only if it is named.
    """
    return [topic for topic in bag.topics(*_POSE_TYPES) if _is_estimate(bag, topic)]


def read_px4(bag: Bag) -> Px4Log:
    """Read one vehicle's topics. Odometry stands in for those that were not recorded."""
    by_vehicle = {_vehicle(topic): topic for topic in px4_pose_topics(bag)}
    chosen = bag.one_of(list(by_vehicle.values()), "pose") or ""
    own = [topic for topic in bag.types if _vehicle(topic) == _vehicle(chosen) and _is_estimate(bag, topic)]
    by_type: dict[str, str] = {}
    for topic in sorted(own, key=lambda topic: (not bag.is_chosen(topic), len(topic))):
        by_type.setdefault(bag.types[topic], topic)
    odometry = by_type.get(_ODOMETRY)
    # The local position and the attitude state the size of each reset, which odometry does not.
    kinds = () if odometry and bag.is_chosen(odometry) else _NAMES
    topics = [_topic(bag, by_type[kind], _NAMES[kind]) for kind in kinds if kind in by_type]
    if odometry is not None and (parts := _topic(bag, odometry, odometry)) is not None:
        topics += _split_odometry(parts)
    if not any(topics):
        raise InputError(
            f"{bag.path}: no message of {printable(chosen)} can be read. If the bag holds no definitions, it "
            "must be from PX4 1.14 or later. Record it as MCAP, or give the flight's ULog"
        )
    return Px4Log(bag.path, filter(None, topics))


def _is_estimate(bag: Bag, topic: str) -> bool:
    return bag.is_chosen(topic) or not ("/in/" in topic or topic.endswith("/in") or "groundtruth" in topic)


def _vehicle(topic: str) -> str:
    """Give the namespace before `fmu`, which tells a team's vehicles apart."""
    return topic.partition("fmu/")[0] if "fmu/" in topic else topic.rpartition("/")[0]


def _topic(bag: Bag, topic: str, name: str) -> Topic | None:
    """Read a topic into columns named as in a ULog, such as `q[0]`. It is None if no message can be read."""
    values = array("d")
    columns: list[str] = []
    fields: list[str] = []
    for message in bag.sound_messages(topic):
        if not fields:
            fields = [field for field in _READ if hasattr(message, field)]
            for field in fields:
                value = getattr(message, field)
                columns += [f"{field}[{i}]" for i in range(len(value))] if np.ndim(value) else [field]
        values.extend(np.hstack([getattr(message, field) for field in fields]).tolist())
    if not columns:
        return None
    rows = np.frombuffer(values).reshape(-1, len(columns))
    return Topic(bag.path, name, dict(zip(columns, rows.T, strict=True)))


def _split_odometry(odometry: Topic) -> Iterator[Topic]:
    """Yield the local position, the attitude and the gyro that `vehicle_odometry` holds."""

    def vectors(field: str, count: int = 3) -> Array:
        return odometry.values(*(f"{field}[{i}]" for i in range(count)))

    def topic(name: str, columns: list[str], values: Array, counters: tuple[str, ...] = ()) -> Topic:
        fields = {"timestamp": odometry.times * 1e6} | dict(zip(columns, values.T, strict=True))
        resets = odometry.values("reset_counter", absent=0)[:, 0]
        return Topic(odometry.path, name, fields | dict.fromkeys(counters, resets))

    quaternions = vectors("q", 4)
    velocities = vectors("velocity")
    in_body = odometry.values("velocity_frame")[:, 0] == _FRAME_BODY
    turnable = in_body & np.isclose(np.linalg.norm(quaternions, axis=1), 1, atol=0.01)
    if turnable.any():
        ned_from_frd = Rotation.from_quat(quaternions[turnable], scalar_first=True)
        velocities[turnable] = ned_from_frd.apply(velocities[turnable])
    velocities[in_body & ~turnable] = np.nan
    if (odometry.values("pose_frame") == _FRAME_FRD).any():
        message = "note: %s: %s has no true heading, so its frame's forward axis is taken to point north"
        _note(message, odometry.path, printable(odometry.name))
    states = np.hstack([vectors("position"), velocities])
    position_counters = ("xy_reset_counter", "z_reset_counter")
    yield topic("vehicle_local_position", ["x", "y", "z", "vx", "vy", "vz"], states, position_counters)
    yield topic("vehicle_attitude", [f"q[{i}]" for i in range(4)], quaternions, ("quat_reset_counter",))
    yield topic("vehicle_angular_velocity", [f"xyz[{i}]" for i in range(3)], vectors("angular_velocity"))
