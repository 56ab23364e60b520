"""A PX4 ULog's positions, attitudes and gyro, in the project's frames. Times are seconds since boot."""

import contextlib
import io
import logging
from pathlib import Path

import numpy as np
import pymap3d
import pymap3d.rcurve
from pyulog import ULog
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from sttr_sitl.errors import InputError
from sttr_sitl.files.logs import Track
from sttr_sitl.geometry.frames import FRD_FROM_BODY, NED_FROM_WORLD
from sttr_sitl.stamped import Array, Gyro

MAX_BYTES = 2_000_000_000
_POSITION, _ATTITUDE, _GYRO = "vehicle_local_position", "vehicle_attitude", "sensor_combined"
_LANDED, _GPS = "vehicle_land_detected", "vehicle_gps_position"
_SPHERE_RADIUS_M = 6_371_000.0
_LARGEST_VALUE = 1e8
_STRAY_S = 600.0
"""A sample this far from the times of its neighbours is damage."""

Origin = tuple[float, float, float]
"""Latitude and longitude in degrees, and altitude above mean sea level in m."""


def is_ulog(path: Path) -> bool:
    """By its name or, as a download may have lost that, by its first bytes."""
    with contextlib.suppress(OSError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                if file.read(len(ULog.HEADER_BYTES)) == ULog.HEADER_BYTES:
                    return True
    return path.suffix.lower() in (".ulg", ".ulog")


def read_ulog_track(path: Path) -> Track:
    """The flight about PX4's local origin. If the log starts on the ground, heights count from there."""
    log = Px4Log(path)
    track = log.track()
    if log.starts_landed():
        track.positions[:, 2] -= track.positions[0, 2]
    return track


class Px4Log:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 1e6:g} MB for a ULog")
            with path.open("rb") as file, contextlib.redirect_stdout(io.StringIO()):
                log = ULog(file, [_POSITION, _ATTITUDE, _GYRO, _LANDED, _GPS])
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error
        except Exception as error:  # pyulog's exceptions vary with the damage and with its release
            raise InputError(
                f"{path}: not a ULog, or its start is damaged, compressed or encrypted"
            ) from error
        if log.file_corruption:
            logging.getLogger(__name__).warning("note: %s is damaged in places, which are skipped", path)
        self._topics = {topic.name: topic.data for topic in log.data_list if topic.multi_id == 0}

    def track(self, origin: Origin | None = None) -> Track:
        """The autopilot's estimate, where it was valid: about `origin`, or else about its local origin."""
        valid = ("xy_valid", "z_valid", *(("xy_global", "z_global") if origin else ()))
        fields = ("x", "y", "z", "vx", "vy", "vz", *(("ref_lat", "ref_lon", "ref_alt") if origin else ()))
        times, values = self._samples(_POSITION, fields, valid)
        positions, velocities = values[:, :3] @ NED_FROM_WORLD, values[:, 3:6] @ NED_FROM_WORLD
        if origin is not None:
            # PX4 maps degrees to metres on a sphere, and the earth is an ellipsoid.
            radii = [pymap3d.rcurve.transverse(origin[0]), pymap3d.rcurve.meridian(origin[0])]
            positions[:, :2] *= np.array(radii) / _SPHERE_RADIUS_M
            positions += np.column_stack(pymap3d.geodetic2enu(*values[:, 6:].T, *origin))
        return Track(times, positions, velocities)

    def attitudes(self) -> tuple[Array, Rotation]:
        """Times, and world_from_body at each."""
        times, quaternions = self._samples(_ATTITUDE, ("q[0]", "q[1]", "q[2]", "q[3]"))
        whole = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.01
        if not whole.any():
            raise InputError(f"{self._path}: {_ATTITUDE} holds no rotations")
        ned_from_frd = Rotation.from_quat(quaternions[whole], scalar_first=True)
        world_from_ned, frd_from_body = map(Rotation.from_matrix, (NED_FROM_WORLD.T, FRD_FROM_BODY))
        return times[whole], world_from_ned * ned_from_frd * frd_from_body

    def gyro(self) -> Gyro:
        times, rates = self._samples(_GYRO, ("gyro_rad[0]", "gyro_rad[1]", "gyro_rad[2]"))
        return Gyro(times, rates @ FRD_FROM_BODY)

    def starts_landed(self) -> bool:
        return bool(self._topics.get(_LANDED, {}).get("landed", [False])[0])

    def boot_utc_s(self) -> float:
        """When the log's clock read zero, in seconds since 1970, by the GPS."""
        gps = self._topics.get(_GPS, {})
        known = np.asarray(gps.get("time_utc_usec", [])) > 0
        if not known.any():
            raise InputError(f"{self._path}: it has no UTC time from a GPS ({_GPS}.time_utc_usec)")
        since_boot = gps["timestamp"].astype(float) + gps.get("timestamp_time_relative", 0)
        return float(np.median((gps["time_utc_usec"] - since_boot)[known])) / 1e6

    def _samples(
        self, name: str, fields: tuple[str, ...], valid: tuple[str, ...] = ()
    ) -> tuple[Array, Array]:
        """Increasing times (n,), and values (n, fields), of the samples that have every `valid` flag set."""
        if (topic := self._topics.get(name)) is None:
            raise InputError(f"{self._path}: it has no {name}. PX4 logs that with its default SDLOG_PROFILE")
        if missing := [field for field in ("timestamp", *fields, *valid) if field not in topic]:
            raise InputError(f"{self._path}: {name} has no {', '.join(missing)}")
        sampled = topic.get("timestamp_sample", topic["timestamp"])
        times = np.where(sampled > 0, sampled, topic["timestamp"]) / 1e6
        with np.errstate(invalid="ignore"):
            values = np.column_stack([topic[field].astype(float) for field in fields])
        usable = np.all([(np.abs(values) < _LARGEST_VALUE).all(axis=1), *(topic[f] for f in valid)], axis=0)
        usable &= np.abs(times - median_filter(times, size=5, mode="mirror")) < _STRAY_S
        times, first = np.unique(times[usable], return_index=True)
        if len(times) < 2:
            flags = f" with {', '.join(valid)} set" if valid else ""
            raise InputError(f"{self._path}: {name} has fewer than two samples{flags}")
        return times, values[usable][first]
