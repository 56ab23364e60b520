"""Gathers a vehicle's motion from CSV logs, ULogs and bags. Each log gives the quantities that it has."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA
from sttr_sitl.core.stamped import Array, Gyro
from sttr_sitl.formats.logs import POSITION, VELOCITY, NotLoggedError, Track, track_from_table
from sttr_sitl.formats.px4_topics import Px4Origin, Reset
from sttr_sitl.formats.ros.bag import Bag, is_bag
from sttr_sitl.formats.ros.camera import image_frame
from sttr_sitl.formats.ros.motion import BagMotion
from sttr_sitl.formats.ros.transforms import Transform, body_from, is_z_down
from sttr_sitl.formats.tables import Table, in_time_order, read_table
from sttr_sitl.formats.ulog import Px4Log, is_ulog
from sttr_sitl.tools.footage.gyro import Turns, usable_gyro
from sttr_sitl.tools.footage.settings import Footage

ATTITUDE = ("qw", "qx", "qy", "qz")
GYRO = ("wx", "wy", "wz")
MOUNT = ("mount_yaw_deg", "mount_pitch_down_deg", "mount_roll_deg")
COLUMNS = {"position": POSITION, "attitude": ATTITUDE, "gyro": GYRO, "mount": MOUNT}
_UNIT_TOLERANCE = 0.02
"""Allows for a quaternion that is written with two decimals."""
Readers = dict[str, Callable[[], Any]]
"""By the names of the fields of `Logs`. A reader raises NotLoggedError if the log lacks its quantity."""

_note = logging.getLogger(__name__).warning


@dataclass(frozen=True)
class Logs:
    """A camera's motion, all on one clock."""

    position: Track
    attitude: Turns
    """world_from_body."""
    gyro: Gyro
    mount: Turns | None = None
    """body_from_camera, from a log of the mount's angles."""
    placement: Transform | None = None
    """body_from_camera, from a bag's transforms."""
    boot_utc_s: float = 0.0
    resets: dict[Path, list[Reset]] = field(default_factory=dict)
    """Those of the estimator, in each of PX4's logs whose position or attitude is used."""


def is_still(footage: Footage) -> bool:
    """Whether nothing logs the camera's motion, so that it is taken to have none."""
    if footage.logs or footage.origin or footage.utc:
        return False
    if not is_bag(footage.source):
        return True
    with Bag(footage.source, footage.topics) as bag:
        if BagMotion(bag).is_logged:
            return False
        message = "note: %s has no pose or IMU of a type that is read, so the camera is taken to be still: %s"
        _note(message, bag.path, bag.listing())
        return True


def read_logs(footage: Footage, start_s: float) -> Logs:
    """Read `footage.logs`, and the footage itself if it is a bag. `start_s` is frame 0 on the logs' clock.

    A table comes before a ULog or a bag that has the same quantity, and the footage's own bag comes last.
    """
    ulogs = {path: Px4Log(path) for path in footage.logs if is_ulog(path)}
    if (footage.origin or footage.utc) and not ulogs:
        raise InputError(
            "--origin and --utc act on a ULog. Another log's frame and clock are kept as they are"
        )
    bags = [path for path in footage.logs if path not in ulogs and is_bag(path) and path != footage.source]
    tables = [path for path in footage.logs if path not in (*ulogs, *bags, footage.source)]
    gathered = _Gathered()
    px4_logs = dict(ulogs)
    with ExitStack() as stack:
        for path in tables:
            gathered.add(path, _csv_readers(path))
        for path, log in ulogs.items():
            gathered.add(path, _px4_readers(log, footage.origin, start_s), yields_to=tables)
        for path in [*bags, footage.source] if is_bag(footage.source) else bags:
            bag = stack.enter_context(Bag(path, footage.topics))
            motion = BagMotion(bag, with_px4=not {"position", "attitude"} <= gathered.found.keys())
            readers: Readers = {"position": motion.track, "attitude": motion.attitudes, "gyro": motion.gyro}
            if motion.px4 is not None:
                px4_logs[path] = motion.px4
                readers = _px4_readers(motion.px4, None, start_s)
            if path == footage.source:
                readers["placement"] = partial(_placement, bag, motion)
            gathered.add(path, readers, yields_to=list(footage.logs) if path == footage.source else tables)
    found = gathered.found
    sources = gathered.sources
    for name in ("position", "attitude"):
        if name not in found:
            raise gathered.lacking(name, footage)
    resets: dict[Path, list[Reset]] = {path: [] for path in px4_logs}
    smooth = found["attitude"]
    if placed := px4_logs.get(sources["position"]):
        resets[sources["position"]] += placed.position.resets
    if turned := px4_logs.get(sources["attitude"]):
        resets[sources["attitude"]] += turned.attitude_resets()
        smooth = turned.attitudes()
    found["gyro"] = usable_gyro(found.get("gyro"), sources.get("gyro"), smooth, sources["attitude"])
    logs = Logs(
        **found, boot_utc_s=next(iter(ulogs.values())).boot_utc_s() if footage.utc else 0.0, resets=resets
    )
    _note_other_clocks(logs, sources)
    return logs


@dataclass
class _Gathered:
    """For each quantity: its value and its log, or why the logs so far lack it."""

    found: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, Path] = field(default_factory=dict)
    causes: dict[str, NotLoggedError] = field(default_factory=dict)

    def add(self, path: Path, readers: Readers, yields_to: list[Path] | None = None) -> None:
        for name, read in readers.items():
            if (earlier := self.sources.get(name)) in (yields_to or ()):
                _note("note: the %s is taken from %s, and not from %s", name, earlier, path)
                continue
            try:
                value = read()
            except NotLoggedError as cause:
                self.causes.setdefault(name, cause)
                continue
            if earlier is not None:
                raise InputError(f"{path}: it gives the {name}, which {earlier} gives too")
            self.found[name] = value
            self.sources[name] = path

    def lacking(self, name: str, footage: Footage) -> InputError:
        columns = f"t,{','.join(COLUMNS[name])}"
        if (cause := self.causes.get(name)) is None:
            return InputError(f"{', '.join(map(str, footage.logs))}: no --log gives the {name} ({columns})")
        return InputError(
            f"{cause}. Another --log can give the {name}, as a CSV file with {columns} on its clock"
        )


def _note_other_clocks(logs: Logs, sources: dict[str, Path]) -> None:
    own = logs.position.times
    others = {
        "attitude": logs.attitude[0],
        "gyro": logs.gyro.times,
        "mount": logs.mount[0] if logs.mount else own,
    }
    for name, times in others.items():
        if name in sources and len(times) > 1 and (times[0] > own[-1] or times[-1] < own[0]):
            message = "note: %s has the %s from %s, but the position is from %s. The logs need one clock"
            spans = [f"{each[0]:.2f} to {each[-1]:.2f} s" for each in (times, own)]
            _note(message, sources[name], name, *spans)


def camera_mount(angles_deg: Array) -> Rotation:
    """Give body_from_camera, for rows of yaw, pitch down and roll in degrees."""
    return Rotation.from_euler("ZYX", angles_deg, degrees=True) * Rotation.from_matrix(
        BODY_FROM_FORWARD_CAMERA
    )


def _csv_readers(path: Path) -> Readers:
    """Give readers for those of the position, attitude, gyro and mount that the table has columns for."""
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


def _px4_readers(log: Px4Log, origin: Px4Origin | None, start_s: float) -> Readers:
    """Read the pose as it stood at `start_s`, with later resets taken out. With an origin, they stay in."""
    return {
        "position": lambda: log.track(origin, start_s),
        "attitude": lambda: log.attitudes(None if origin else start_s),
        "gyro": log.gyro,
    }


def _placement(bag: Bag, motion: BagMotion) -> Transform:
    """Read body_from_camera from the bag's transforms."""
    frame = image_frame(bag)
    if (placed := motion.body_from(frame)) is None:
        raise NotLoggedError(f"{bag.path}: no transform places the camera")
    # An image's frame should be optical, but many drivers name the camera's link, which looks along x.
    x_up, y_up, z_up = np.median(placed.matrices[:, 2, :3], axis=0)
    upright = abs(y_up) < z_up or ("link" in frame and abs(y_up) < abs(x_up))
    is_link = "optical" not in frame and (upright or is_z_down(frame))
    frame_from_camera = np.eye(4)
    if is_link:
        frame_from_camera[:3, :3] = body_from(frame).T @ BODY_FROM_FORWARD_CAMERA
    message = "note: %s: its transforms place the camera %s%s, which is taken to look along its %s axis"
    _note(message, bag.path, printable(frame), " on a moving mount" * placed.moves, "x" if is_link else "z")
    return Transform(placed.times, placed.matrices @ frame_from_camera)
