"""Opens a CSV log, a ULog or a bag behind one interface: its quantities, each read on demand."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA
from sttr_sitl.core.stamped import Array, Gyro
from sttr_sitl.formats.logs import POSITION, VELOCITY, track_from_table
from sttr_sitl.formats.not_logged import NotLoggedError
from sttr_sitl.formats.ros.bag import Bag
from sttr_sitl.formats.ros.motion import BagMotion
from sttr_sitl.formats.series import in_time_order
from sttr_sitl.formats.tables import Table, read_table
from sttr_sitl.formats.ulog import Px4Log
from sttr_sitl.tools.footage.bag_images import image_frame
from sttr_sitl.tools.footage.settings import Footage

ATTITUDE, GYRO = ("qw", "qx", "qy", "qz"), ("wx", "wy", "wz")
MOUNT = ("mount_yaw_deg", "mount_pitch_down_deg", "mount_roll_deg")
COLUMNS = {"position": POSITION, "attitude": ATTITUDE, "gyro": GYRO, "mount": MOUNT}
_UNIT_TOLERANCE = 0.02
"""Allows for a quaternion that is written with two decimals."""

Readers = dict[str, Callable[[], Any]]
"""By the names of the fields of `Logs`. A reader raises NotLoggedError if the log lacks its quantity."""


def camera_mount(angles_deg: Array) -> Rotation:
    """body_from_camera, for rows of yaw, pitch down and roll."""
    return Rotation.from_euler("ZYX", angles_deg, degrees=True) * Rotation.from_matrix(
        BODY_FROM_FORWARD_CAMERA
    )


def csv_readers(path: Path) -> Readers:
    """Those of the position, the attitude, the gyro and the mount that the table has columns for."""
    table = read_table(path, ["t"], optional=POSITION + VELOCITY + ATTITUDE + GYRO + MOUNT)
    lengths = np.linalg.norm(table.vectors(*ATTITUDE, required=False), axis=1)
    table.refuse(np.abs(lengths - 1) > _UNIT_TOLERANCE, f"{','.join(ATTITUDE)} is not a unit quaternion")
    readers: dict[str, Callable[[Table], Any]] = {
        "position": track_from_table,
        "attitude": lambda rows: (
            rows.numbers["t"],
            Rotation.from_quat(rows.vectors(*ATTITUDE), scalar_first=True),
        ),
        "gyro": lambda rows: Gyro(rows.numbers["t"], rows.vectors(*GYRO)),
        "mount": lambda rows: (rows.numbers["t"], camera_mount(rows.vectors(*MOUNT))),
    }
    found: Readers = {}
    for name, columns in COLUMNS.items():
        if len(given := np.flatnonzero(~np.isnan(table.vectors(*columns, required=False)[:, 0]))):
            found[name] = partial(readers[name], in_time_order(table.take(given)))
    if not found:
        raise InputError(
            f"{path}: beside t it needs the columns {' or '.join(map(','.join, COLUMNS.values()))}"
        )
    return found


def ulog_readers(log: Px4Log, footage: Footage, start_s: float) -> Readers:
    """The pose as it stood at `start_s`, with later resets taken out. With an origin, resets stay in."""
    return {
        "position": lambda: log.track(footage.origin, start_s),
        "attitude": lambda: log.attitudes(None if footage.origin else start_s),
        "gyro": log.gyro,
    }


def bag_readers(path: Path, footage: Footage, stack: ExitStack) -> Readers:
    """The bag stays open as long as `stack`. That which holds the images may also place their camera."""
    bag = stack.enter_context(Bag(path, footage.topics))
    motion = BagMotion(bag)
    readers: Readers = {"position": motion.track, "attitude": motion.attitudes, "gyro": motion.gyro}
    return readers | ({"placement": partial(_placement, bag, motion)} if path == footage.source else {})


def _placement(bag: Bag, motion: BagMotion) -> Array:
    """body_from_camera as a matrix (4, 4), from the bag's fixed transforms."""
    frame = image_frame(bag)
    if (matrix := motion.body_from(frame)) is None:
        raise NotLoggedError(f"{bag.path}: no fixed transform places the camera")
    # An image's frame should be optical, but many drivers name the camera's link, whose z points up.
    is_link = "optical" not in frame and matrix[2, 2] > 0 and abs(matrix[2, 1]) < matrix[2, 2]
    if is_link:
        matrix[:3, :3] = matrix[:3, :3] @ BODY_FROM_FORWARD_CAMERA
    message = "note: %s: tf_static places the camera %s, which is taken to look along its %s axis"
    logging.getLogger(__name__).warning(message, bag.path, printable(frame), "x" if is_link else "z")
    return matrix
