"""Writes ROS 1 and ROS 2 bags from plain values. A field that is not given is zero."""

import contextlib
import sqlite3

import numpy as np
import pytest

pytest.importorskip("rosbags", reason="needs the ros extra")

from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

KINDS = ("ros1", "sqlite3", "mcap")
_STORES = {True: get_typestore(Stores.ROS1_NOETIC), False: get_typestore(Stores.ROS2_HUMBLE)}
_STORES[True].register(
    get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
)
_PX4_STAMPS = "uint64 timestamp,uint64 timestamp_sample,"
_PX4 = {
    "VehicleOdometry": _PX4_STAMPS + "uint8 pose_frame,float32[3] position,float32[4] q,uint8 velocity_frame,"
    "float32[3] velocity,float32[3] angular_velocity,float32[3] position_variance,"
    "float32[3] orientation_variance,float32[3] velocity_variance,uint8 reset_counter,int8 quality",
    "VehicleLocalPosition": _PX4_STAMPS + "bool xy_valid,bool z_valid,bool v_xy_valid,bool v_z_valid,"
    "float32 x,float32 y,float32 z,float32[2] delta_xy,uint8 xy_reset_counter,float32 delta_z,"
    "uint8 z_reset_counter,float32 vx,float32 vy,float32 vz,float32 z_deriv,float32[2] delta_vxy",
    "VehicleAttitude": _PX4_STAMPS + "float32[4] q,float32[4] delta_q_reset,uint8 quat_reset_counter",
    "SensorCombined": "uint64 timestamp,float32[3] gyro_rad,uint32 gyro_integral_dt,float32[3] accelerometer",
}
for _name, _fields in _PX4.items():
    _STORES[False].register(get_types_from_msg(_fields.replace(",", "\n"), f"px4_msgs/msg/{_name}"))
_LATE_NS = 370_000_000
"""Messages are recorded this long after their stamps, so a reader that takes the wrong time shows."""


def header(t, frame=""):
    return {
        "stamp": dict(zip(("sec", "nanosec"), divmod(round(t * 1e6) * 1000, 10**9), strict=True)),
        "frame_id": frame,
    }


def xyz(vector):
    return dict(zip("xyzw", map(float, vector), strict=False))


def pose(t, position, turn, frame="map"):
    fields = {"position": xyz(position), "orientation": xyz(turn.as_quat())}
    return "geometry_msgs/msg/PoseStamped", t, {"header": header(t, frame), "pose": fields}


def odometry(t, position, turn, twist, frame="odom", child="base_link"):
    fields = pose(t, position, turn, frame)[2]
    fields |= {"pose": {"pose": fields["pose"]}, "twist": {"twist": {"linear": xyz(twist)}}}
    return "nav_msgs/msg/Odometry", t, fields | {"child_frame_id": child}


def imu(t, rates, frame="base_link", **fields):
    return "sensor_msgs/msg/Imu", t, {"header": header(t, frame), "angular_velocity": xyz(rates), **fields}


def image(t, pixels, encoding="rgb8", frame="camera_optical", padding=0, **fields):
    rows = np.pad(
        np.ascontiguousarray(pixels).view(np.uint8).reshape(len(pixels), -1), ((0, 0), (0, padding))
    )
    size = {"height": len(pixels), "width": pixels.shape[1], "step": rows.shape[1], "data": rows.ravel()}
    return "sensor_msgs/msg/Image", t, {"header": header(t, frame), "encoding": encoding, **size, **fields}


def compressed(t, data, frame="camera_optical"):
    return "sensor_msgs/msg/CompressedImage", t, {"header": header(t, frame), "format": "png", "data": data}


def camera_info(t, **fields):
    return "sensor_msgs/msg/CameraInfo", t, {"header": header(t), "distortion_model": "plumb_bob", **fields}


def px4(kind, t, **fields):
    return f"px4_msgs/msg/{kind}", t, {"timestamp": round(t * 1e6), **fields}


def without_definitions(folder):
    """Make an SQLite bag like one from before ROS 2 Iron."""
    with contextlib.closing(sqlite3.connect(next(folder.glob("*.db3")))) as database, database:
        database.execute("DELETE FROM message_definitions")
    return folder


def fixed(parent, child, turn, offset=(0, 0, 0), t=0):
    transform = {"translation": xyz(offset), "rotation": xyz(turn.as_quat())}
    stamped = {"header": header(t, parent), "child_frame_id": child, "transform": transform}
    return "tf2_msgs/msg/TFMessage", t, {"transforms": [stamped]}


def write_bag(folder, kind, topics, name="flight"):
    """`topics` gives each topic's messages, as the functions above make them."""
    store, path = _STORES[kind == "ros1"], folder / (f"{name}.bag" if kind == "ros1" else name)
    serialize = store.serialize_ros1 if kind == "ros1" else store.serialize_cdr
    plugin = rosbag2.StoragePlugin.MCAP if kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
    with (
        rosbag1.Writer(path)
        if kind == "ros1"
        else rosbag2.Writer(path, version=8, storage_plugin=plugin) as bag
    ):
        for topic, messages in topics.items():
            connection = bag.add_connection(topic, messages[0][0], typestore=store)
            for index, (type_, t, fields) in enumerate(messages):
                data = b"\0\1\0\0\xff" if fields is None else serialize(_build(store, type_, fields), type_)
                bag.write(connection, round(t * 1e9) + _LATE_NS + index, data)
    return path


def _build(store, type_, fields):
    def value(node, given):
        kind, detail = node
        if kind == Nodetype.NAME:
            return _build(store, detail, given or {})
        if kind == Nodetype.BASE:
            return given if given is not None else "" if detail[0] == "string" else 0
        (item_kind, item), count = detail
        if item_kind == Nodetype.NAME:
            return [_build(store, item, each) for each in given]
        return np.asarray(np.zeros(count) if given is None else given, item[0]).ravel()

    return store.types[type_](
        **{name: value(node, fields.get(name.lower())) for name, node in store.fielddefs[type_][1]}
    )
