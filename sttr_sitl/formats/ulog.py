"""A PX4 ULog's positions, attitudes and gyro, in the project's frames. Times are seconds since boot."""

import contextlib
import io
import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from pyulog import ULog
from scipy.spatial.transform import Rotation

from sttr_sitl.config.text import check_file, first_bytes
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.frames import FRD_FROM_BODY, NED_FROM_WORLD
from sttr_sitl.core.stamped import Array, Gyro
from sttr_sitl.formats.logs import NotLoggedError, Track
from sttr_sitl.formats.px4_topics import (
    AXES,
    VALID,
    LocalPosition,
    Px4Origin,
    Reset,
    Topic,
    TopicRows,
    attitude_steps,
)

MAX_BYTES = 2_000_000_000
"""About a day of PX4's default logging."""
_POSITION = "vehicle_local_position"
_ATTITUDE = "vehicle_attitude"
_LANDED = "vehicle_land_detected"
_GYROS = {"sensor_combined": "gyro_rad", "vehicle_angular_velocity": "xyz"}
"""The topics that hold the body's rates, each with its field."""
_GPS = ("vehicle_gps_position", "sensor_gps")
_QUATERNION = ("q[0]", "q[1]", "q[2]", "q[3]")
_UNIT_TOLERANCE = 0.01
"""PX4 normalises its quaternions, so one whose length is further than this from 1 is damage."""
_NOTED_DROPOUT_S = 0.1
"""A shorter dropout is less than one period of the logged position."""
_MOST_LISTED = 4
"""Keeps a message within a few lines."""
_LEFT_OUT = "That is not motion, and is taken out"

_note = logging.getLogger(__name__).warning


def is_ulog(path: Path) -> bool:
    """Whether the file is a ULog, by its name or, as a download may have lost that, by its first bytes."""
    return first_bytes(path).startswith(ULog.HEADER_BYTES) or path.suffix.lower() in (".ulg", ".ulog")


def read_ulog_track(path: Path) -> Track:
    """Read the flight that a ULog holds, for a target to fly."""
    return Px4Log(path).flown_track()


def note_resets(path: Path, resets: Sequence[Reset], consequence: str = _LEFT_OUT) -> None:
    """Tell the user of the first resets that are large enough to matter."""
    if resets := sorted((reset for reset in resets if reset.matters), key=lambda reset: reset.t):
        more = f", and {len(resets) - _MOST_LISTED} more times" if len(resets) > _MOST_LISTED else ""
        listed = ", ".join(map(str, resets[:_MOST_LISTED]))
        _note("note: %s: the estimator reset its %s%s. %s", path, listed, more, consequence)


class Px4Log:
    """The motion in PX4's topics. A quantity that they lack raises NotLoggedError when it is asked for."""

    def __init__(self, path: Path, topics: Iterable[Topic] | None = None) -> None:
        """Read the ULog at `path`, or take the `topics` that came from another kind of file there."""
        if topics is None:
            logged = sorted(_parse(path).data_list, key=lambda data: data.multi_id)
            topics = (Topic(path, data.name, data.data) for data in logged)
            self._how_to_log = "PX4 logs that with its default SDLOG_PROFILE"
        else:
            self._how_to_log = "Record that topic, or vehicle_odometry"
        self._path = path
        self._instances: dict[str, list[Topic]] = {}
        for topic in topics:
            self._instances.setdefault(topic.name, []).append(topic)

    def flown_track(self) -> Track:
        """Give the flight about PX4's origin, without its resets. Heights count from the ground, if known."""
        track = self.track()
        track.positions[:, 2] -= self.ground_height()
        note_resets(self._path, self.position.resets)
        return replace(track, origin_deg=self.position.origin_deg())

    @cached_property
    def position(self) -> LocalPosition:
        return LocalPosition(self._topic(_POSITION, AXES, VALID))

    def track(self, origin: Px4Origin | None = None, anchor_s: float = -np.inf) -> Track:
        """Give the valid estimate about `origin`.

        With none, it is about PX4's own at `anchor_s`, with no resets.
        """
        return self.position.global_track(origin) if origin else self.position.local_track(anchor_s)

    def attitudes(self, anchor_s: float | None = -np.inf) -> tuple[Array, Rotation]:
        """Times, and world_from_body at each. Resets are taken out about `anchor_s`, unless it is None."""
        times, ned_from_frd, steps = self._attitude
        if steps and anchor_s is not None:
            stepped = [Rotation.identity()]
            for step in steps.values():
                stepped.append(step * stepped[-1])
            starts = times[list(steps)]
            anchor = stepped[np.searchsorted(starts, anchor_s, side="right")]
            so_far = Rotation.concatenate(stepped)[np.searchsorted(starts, times, side="right")]
            ned_from_frd = anchor * so_far.inv() * ned_from_frd
        world_from_ned, frd_from_body = map(Rotation.from_matrix, (NED_FROM_WORLD.T, FRD_FROM_BODY))
        return times, world_from_ned * ned_from_frd * frd_from_body

    def attitude_resets(self) -> list[Reset]:
        times, _, steps = self._attitude
        return [
            Reset(times[row], "heading", np.degrees(step.magnitude()), "°") for row, step in steps.items()
        ]

    def gyro(self) -> Gyro:
        """Give the body's rates, from whichever topic has more of them."""
        found = []
        for name in filter(self._instances.__contains__, _GYROS):
            axes = [f"{_GYROS[name]}[{i}]" for i in range(3)]
            rows = (topic := self._topic(name, axes)).usable(axes)
            found.append(Gyro(topic.times[rows], topic.values(*axes)[rows] @ FRD_FROM_BODY))
        if not (found := [gyro for gyro in found if len(gyro.times) >= 2]):
            raise NotLoggedError(f"{self._path}: it has no gyro ({' or '.join(_GYROS)})")
        return max(found, key=lambda gyro: len(gyro.times))

    def ground_height(self) -> float:
        """Give the ground's height in `track()`, or 0 if the log does not start there."""
        if _LANDED not in self._instances or not (topic := self._instances[_LANDED][0]).flagged("landed")[0]:
            return 0.0
        landed = np.logical_and.accumulate(topic.flagged("landed"))
        first_fix_s = float(self.track().times[0])
        took_off = not landed.all() and topic.times[~landed][0] < first_fix_s
        return self.position.height_at(topic.times[landed][-1] if took_off else first_fix_s) or 0.0

    def boot_utc_s(self) -> float:
        """Tell when the log's clock read zero, in seconds since 1970, by the first GPS that knows."""
        for gps in (topic for name in _GPS for topic in self._instances.get(name, ())):
            utc, stamp, relative = gps.values(
                "time_utc_usec", "timestamp", "timestamp_time_relative", absent=0
            ).T
            if (utc > 0).any():
                return float(np.median((utc - stamp - relative)[utc > 0])) / 1e6
        raise InputError(f"{self._path}: it has no UTC time from a GPS ({_GPS[0]}.time_utc_usec)")

    @cached_property
    def _attitude(self) -> tuple[Array, Rotation, dict[int, Rotation]]:
        topic = self._topic(_ATTITUDE, _QUATERNION)
        rows: TopicRows = topic.usable(_QUATERNION)
        rows = rows[np.abs(np.linalg.norm(topic.values(*_QUATERNION)[rows], axis=1) - 1) < _UNIT_TOLERANCE]
        if len(rows) < 2:
            raise NotLoggedError(f"{self._path}: {_ATTITUDE} holds fewer than two rotations")
        ned_from_frd = Rotation.from_quat(topic.values(*_QUATERNION)[rows], scalar_first=True)
        return topic.times[rows], ned_from_frd, attitude_steps(topic, rows, ned_from_frd)

    def _topic(self, name: str, fields: Sequence[str], flags: Sequence[str] = ()) -> Topic:
        """Find the first instance that has usable samples.

        Instances are separate sensors, and are never mixed.
        """
        if not (instances := self._instances.get(name)):
            cause = self._how_to_log if self._instances else "It has no flight data"
            raise NotLoggedError(f"{self._path}: it has no {name}. {cause}")
        return next((topic for topic in instances if len(topic.usable(fields, flags)) >= 2), instances[0])


class _WatchedFile(io.BufferedReader):
    """Notices when the file ends inside a message, which pyulog passes over in silence."""

    cut_off = False

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        self.cut_off = self.cut_off or 0 < len(data) < (size or 0)
        return data


def _parse(path: Path) -> ULog:
    check_file(path, MAX_BYTES)
    try:
        with _WatchedFile(io.FileIO(path)) as file, contextlib.redirect_stdout(io.StringIO()):
            log = ULog(file, [_POSITION, _ATTITUDE, _LANDED, *_GYROS, *_GPS])
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except Exception as error:  # pyulog's exceptions vary with the damage and with its release
        raise InputError(f"{path}: not a ULog, or its start is damaged, compressed or encrypted") from error
    if log.file_corruption:
        _note("note: %s is damaged in places, which are skipped", path)
    elif file.cut_off:
        _note("note: %s is cut off, as by a power loss, and is read as far as it goes", path)
    if (longest_s := max((each.duration for each in log.dropouts), default=0) / 1e3) >= _NOTED_DROPOUT_S:
        _note("note: %s has dropouts of up to %.1f s, in which the logger fell behind", path, longest_s)
    return log
