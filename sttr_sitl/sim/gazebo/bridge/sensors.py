"""Receives images, intrinsics, IMU samples and poses from a Gazebo world.

Without the compiled lockstep system, it also runs the relays and counts PX4's answers.
"""

import threading
from collections import defaultdict, deque
from functools import partial
from typing import Any

from . import Bindings
from .relays import CompassRelay, Gimbal, GpsRelay, Triple, px4_topic

_RGB_INT8 = 3
"""That value of gz.msgs.PixelFormatType."""
_KEPT_SAMPLES = 512
"""The most rows of one feed that are kept: two seconds of the IMU, ten times the longest camera period."""


def _stamp_ns(message: Any) -> int:
    return int(message.header.stamp.sec * 1_000_000_000 + message.header.stamp.nsec)


def _pose(message: Any) -> tuple[float, ...]:
    p = message.position
    q = message.orientation
    return p.x, p.y, p.z, q.w, q.x, q.y, q.z


class RowBuffer:
    """Keeps what arrives, by kind and model, as rows that start with the simulated time in ns."""

    def __init__(self) -> None:
        self._arrived = threading.Condition()
        self._awaited_ns = 0
        self._rows: dict[tuple[str, str], deque[tuple[Any, ...]]] = defaultdict(
            lambda: deque(maxlen=_KEPT_SAMPLES)
        )

    def on_imu(self, model: str, message: Any) -> None:
        rate = message.angular_velocity
        self._keep("imu", model, (_stamp_ns(message), rate.x, rate.y, rate.z))

    def on_poses(self, model: str, message: Any) -> None:
        for pose in message.pose:
            if pose.name == model:
                self._keep("pose", model, (_stamp_ns(pose), *_pose(pose)))
            elif pose.name == f"{model}::camera_link":
                self._keep("gimbal", model, (_stamp_ns(pose), *_pose(pose)))

    def on_image(self, model: str, message: Any) -> None:
        if message.pixel_format_type == _RGB_INT8 and message.step == 3 * message.width:
            self._keep("image", model, (_stamp_ns(message), message.height, message.width, message.data))

    def on_camera_info(self, model: str, message: Any) -> None:
        self._keep("intrinsics", model, (_stamp_ns(message), *message.intrinsics.k))

    def on_contacts(self, model: str, message: Any) -> None:
        """A row is the other model's name, and the first point of contact with its normal's upward part."""
        for contact in message.contact:
            owners = {each.name.partition("::")[0] for each in (contact.collision1, contact.collision2)}
            if contact.position and (others := owners - {model}):
                point = contact.position[0]
                upward = abs(contact.normal[0].z) if contact.normal else 1.0
                row = _stamp_ns(contact), others.pop(), point.x, point.y, point.z, upward
                self._keep("contact", model, row)

    def take(
        self, t_ns: int, awaited: list[tuple[str, str]], limit_s: float, images: bool | None = None
    ) -> dict[tuple[str, str], list[Any]]:
        """Hand over the rows up to `t_ns`, once each awaited (kind, model) is there, or after `limit_s`.

        A stream that has only later rows, in a world that runs free, gives an empty list. `images` is True
        for those alone, and False for all the rest.
        """
        with self._arrived:
            self._awaited_ns = t_ns
            self._arrived.wait_for(
                lambda: all(self._rows[key] and self._rows[key][-1][0] >= t_ns for key in awaited), limit_s
            )
            taken = {
                key: [row for row in rows if row[0] <= t_ns]
                for key, rows in self._rows.items()
                if rows and images in (None, key[0] == "image")
            }
            for key, rows in taken.items():
                for _ in rows:
                    self._rows[key].popleft()
        return taken

    def _keep(self, kind: str, model: str, row: tuple[Any, ...]) -> None:
        with self._arrived:
            self._rows[kind, model].append(row)
            if row[0] >= self._awaited_ns:  # an earlier row would wake the other thread for nothing
                self._arrived.notify()


class Answers:
    """Counts each PX4's motor commands, and follows the world's time by its IMU samples."""

    def __init__(self) -> None:
        self._arrived = threading.Condition()
        self._counts: dict[str, int] = defaultdict(int)
        self._t_ns: int | None = None

    def on_imu(self, message: Any) -> None:
        with self._arrived:
            self._t_ns = _stamp_ns(message)
            self._arrived.notify()

    def on_command(self, model: str, _: Any) -> None:
        with self._arrived:
            self._counts[model] += 1
            self._arrived.notify()

    def wait(self, t_ns: int, due: dict[str, int], limit_s: float) -> dict[str, int]:
        """The counts, once the world is at `t_ns` and they reach those in `due`, or after `limit_s`."""

        def complete() -> bool:
            stepped = self._t_ns is None or self._t_ns >= t_ns  # a new subscription may hear nothing yet
            return stepped and all(self._counts[model] >= count for model, count in due.items())

        with self._arrived:
            self._arrived.wait_for(complete, limit_s)
            return dict(self._counts)


class SensorsBridge:
    """Each public method is one request from the launcher."""

    def __init__(self, gz: Bindings, world: str) -> None:
        self._gz = gz
        self._node = gz.node
        self._world = world
        self._inbox = RowBuffer()
        self._answers = Answers()
        self._stats: threading.Semaphore | None = None
        self._gps: dict[str, GpsRelay] = {}
        self._compasses: dict[str, CompassRelay] = {}
        self._gimbals: dict[str, Gimbal] = {}
        self.take = self._inbox.take
        self.await_answers = self._answers.wait

    def count_stats(self, count: int, limit_s: float) -> bool:
        """Wait for that many new statistics. The server's loop sends ten a second, except while it waits."""
        if self._stats is None:
            self._stats = stats = threading.Semaphore(0)
            kind = self._gz.message("world_stats", "WorldStatistics")
            self._node.subscribe(kind, f"/world/{self._world}/stats", lambda _: stats.release())
        while self._stats.acquire(blocking=False):
            pass
        return all(self._stats.acquire(timeout=limit_s) for _ in range(count))

    def watch(self, model: str, imu: bool) -> bool:
        """Subscribe to a vehicle's pose and, if `imu`, to its gyro."""
        poses = self._gz.message("pose_v", "Pose_V")
        if not self._node.subscribe(poses, f"/model/{model}/pose", partial(self._on_poses, model)):
            return False
        topic = px4_topic(self._world, model, "imu_sensor", "imu")
        on_imu = partial(self._on_imu, model)
        return not imu or bool(self._node.subscribe(self._gz.message("imu", "IMU"), topic, on_imu))

    def relay(self, model: str, field: Triple, sigma: Triple, seed: int, gimbal_pitch: float | None) -> bool:
        """Start a watched vehicle's relays, and its gimbal if it has one.

        `field` is the Earth's magnetic field in ENU, and `sigma` the compass's noise, both in gauss.
        """
        self._compasses[model] = CompassRelay(self._gz, self._world, model, field, sigma, seed)
        if gimbal_pitch is not None:
            self._gimbals[model] = Gimbal(self._gz, model, gimbal_pitch)
        self._gps[model] = GpsRelay(self._gz, self._world, model)
        return self._gps[model].subscribed

    def watch_commands(self, model: str) -> bool:
        """Count the motor commands of a vehicle's PX4."""
        kind = self._gz.message("actuators", "Actuators")
        count = partial(self._answers.on_command, model)
        return bool(self._node.subscribe(kind, f"/{model}/command/motor_speed", count))

    def watch_contacts(self, model: str) -> bool:
        kind = self._gz.message("contacts", "Contacts")
        keep = partial(self._inbox.on_contacts, model)
        return bool(self._node.subscribe(kind, f"/{model}/contacts", keep))

    def offset_gps(self, offsets: dict[str, tuple[float, float, float]]) -> bool:
        """Set what is added to these vehicles' fixes: degrees north, degrees east and metres up."""
        for model, offset in offsets.items():
            self._gps[model].offset = offset
        return True

    def camera(self, model: str, on: bool) -> bool:
        """Start or stop a camera. Gazebo renders one only while it has a subscriber."""
        image = f"/{model}/image"
        info = f"/{model}/camera_info"
        if not on:
            return bool(self._node.unsubscribe(image) and self._node.unsubscribe(info))
        image_kind = self._gz.message("image", "Image")
        info_kind = self._gz.message("camera_info", "CameraInfo")
        return bool(
            self._node.subscribe(image_kind, image, partial(self._inbox.on_image, model))
            and self._node.subscribe(info_kind, info, partial(self._inbox.on_camera_info, model))
        )

    def _on_imu(self, model: str, message: Any) -> None:
        self._inbox.on_imu(model, message)
        self._answers.on_imu(message)

    def _on_poses(self, model: str, message: Any) -> None:
        for pose in message.pose:
            if pose.name == model and model in self._compasses:
                attitude = _pose(pose)[3:]
                self._compasses[model].on_attitude(_stamp_ns(pose), attitude)
                if model in self._gimbals:
                    self._gimbals[model].on_attitude(attitude)
        self._inbox.on_poses(model, message)
