"""A vehicle's motion from its logs. Each log, CSV or ULog, gives the quantities that it has."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.errors import InputError
from sttr_sitl.files.logs import POSITION, VELOCITY, Track, track_from_table
from sttr_sitl.files.series import in_time_order
from sttr_sitl.files.tables import Table, read_table
from sttr_sitl.files.ulog import Origin, Px4Log, is_ulog
from sttr_sitl.geometry.frames import BODY_FROM_FORWARD_CAMERA
from sttr_sitl.perception.egomotion import integrate
from sttr_sitl.stamped import Array, Gyro

ATTITUDE, GYRO = ("qw", "qx", "qy", "qz"), ("wx", "wy", "wz")
MOUNT = ("mount_yaw_deg", "mount_pitch_down_deg", "mount_roll_deg")
_NEEDED = {"position": POSITION, "attitude": ATTITUDE, "gyro": GYRO}
_UNIT_TOLERANCE = 0.02
_CHECKED_TURNS, _FEWEST_TURNS, _TURN_S, _SMALLEST_TURN = 200, 5, 0.2, math.radians(1)

Turns = tuple[Array, Rotation]
"""Increasing times, and a rotation at each."""


@dataclass(frozen=True)
class Logs:
    position: Track
    attitude: Turns
    """world_from_body."""
    gyro: Gyro
    mount: Turns | None = None
    """body_from_camera."""
    boot_utc_s: float = 0.0


def read_logs(paths: Sequence[Path], origin: Origin | None = None, utc: bool = False) -> Logs:
    if (origin or utc) and not any(map(is_ulog, paths)):
        raise InputError("--origin and --utc act on a ULog. A CSV log's frame and clock are kept as they are")
    found: dict[str, Any] = {}
    sources: dict[str, Path] = {}
    for path in paths:
        for name, value in (_from_ulog(path, origin, utc) if is_ulog(path) else _from_csv(path)).items():
            if name in found:
                raise InputError(f"{path}: it gives the {name}, which {sources[name]} gives too")
            found[name], sources[name] = value, path
    if missing := [
        f"{name} (t,{','.join(columns)})" for name, columns in _NEEDED.items() if name not in found
    ]:
        raise InputError(f"{', '.join(map(str, paths))}: no --log gives the {' or the '.join(missing)}")
    logs = Logs(**found)
    _note_other_clocks(logs, sources)
    if _disagree(logs.gyro, *logs.attitude):
        raise InputError(
            f"{sources['gyro']}: the gyro does not turn as the attitude in {sources['attitude']} does. It "
            "should be in rad/s about forward, left and up, and the quaternion should turn body into world"
        )
    return logs


def camera_mount(angles_deg: Array) -> Rotation:
    """body_from_camera, for rows of yaw, pitch down and roll."""
    return Rotation.from_euler("ZYX", angles_deg, degrees=True) * Rotation.from_matrix(
        BODY_FROM_FORWARD_CAMERA
    )


def _from_ulog(path: Path, origin: Origin | None, utc: bool) -> dict[str, Any]:
    log = Px4Log(path)
    found = {"position": log.track(origin), "attitude": log.attitudes(), "gyro": log.gyro()}
    return found | ({"boot_utc_s": log.boot_utc_s()} if utc else {})


def _from_csv(path: Path) -> dict[str, Any]:
    table = read_table(path, ["t"], optional=POSITION + VELOCITY + ATTITUDE + GYRO + MOUNT)
    lengths = np.linalg.norm(table.vectors(*ATTITUDE, required=False), axis=1)
    table.refuse(np.abs(lengths - 1) > _UNIT_TOLERANCE, f"{','.join(ATTITUDE)} is not a unit quaternion")
    found: dict[str, Any] = {}
    if rows := _rows_with(table, POSITION):
        found["position"] = track_from_table(rows)
    if rows := _rows_with(table, ATTITUDE):
        found["attitude"] = rows.numbers["t"], Rotation.from_quat(rows.vectors(*ATTITUDE), scalar_first=True)
    if rows := _rows_with(table, GYRO):
        found["gyro"] = Gyro(rows.numbers["t"], rows.vectors(*GYRO))
    if rows := _rows_with(table, MOUNT):
        found["mount"] = rows.numbers["t"], camera_mount(rows.vectors(*MOUNT))
    if not found:
        choices = " or ".join(",".join(columns) for columns in (*_NEEDED.values(), MOUNT))
        raise InputError(f"{path}: beside t it needs the columns {choices}")
    return found


def _rows_with(table: Table, columns: tuple[str, ...]) -> Table | None:
    given = np.flatnonzero(~np.isnan(table.vectors(*columns, required=False)[:, 0]))
    return in_time_order(table.take(given)) if len(given) else None


def _note_other_clocks(logs: Logs, sources: dict[str, Path]) -> None:
    own = logs.position.times
    others = {
        "attitude": logs.attitude[0],
        "gyro": logs.gyro.times,
        "mount": logs.mount[0] if logs.mount else own,
    }
    for name, times in others.items():
        if len(times) > 1 and (times[0] > own[-1] or times[-1] < own[0]):
            message = "note: %s has the %s from %s, but the position is from %s. The logs need one clock"
            spans = [f"{each[0]:.2f} to {each[-1]:.2f} s" for each in (times, own)]
            logging.getLogger(__name__).warning(message, sources[name], name, *spans)


def _disagree(gyro: Gyro, times: Array, attitudes: Rotation) -> bool:
    """Whether most turns differ by half their size, as when the gyro has other axes or is in degrees."""
    inside = np.flatnonzero((times >= gyro.times[0]) & (times <= gyro.times[-1] - _TURN_S))
    starts = inside[:: len(inside) // _CHECKED_TURNS + 1]
    if len(starts) < _FEWEST_TURNS:
        return False
    ends = np.minimum(np.searchsorted(times, times[starts] + _TURN_S), len(times) - 1)
    logged = attitudes[starts].inv() * attitudes[ends]
    felt = Rotation.from_matrix(
        [integrate(gyro, *span) for span in zip(times[starts], times[ends], strict=True)]
    )
    sizes = np.maximum(logged.magnitude(), felt.magnitude())
    shares = (logged.inv() * felt).magnitude()[sizes > _SMALLEST_TURN] / sizes[sizes > _SMALLEST_TURN]
    return len(shares) >= _FEWEST_TURNS and bool(np.median(shares) > 0.5)
