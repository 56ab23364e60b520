"""A vehicle's positions, attitudes and gyro from a bag, in the project's frames, at header stamps."""

import logging
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.config.text import printable
from sttr_sitl.core.stamped import Array, Gyro
from sttr_sitl.formats.logs import NotLoggedError, Track
from sttr_sitl.formats.ros.bag import Bag
from sttr_sitl.formats.ros.transforms import BODY, StaticTransforms, body_from, world_from, xyz, xyzw

_NO_TWIST = (0.0, 0.0, 0.0)
_POSES: dict[str, Callable[[Any], Sequence[float]]] = {
    "Odometry": lambda m: (
        *xyz(m.pose.pose.position),
        *xyzw(m.pose.pose.orientation),
        *xyz(m.twist.twist.linear),
    ),
    "PoseStamped": lambda m: (*xyz(m.pose.position), *xyzw(m.pose.orientation), *_NO_TWIST),
    "PoseWithCovarianceStamped": lambda m: (
        *xyz(m.pose.pose.position),
        *xyzw(m.pose.pose.orientation),
        *_NO_TWIST,
    ),
    "TransformStamped": lambda m: (*xyz(m.transform.translation), *xyzw(m.transform.rotation), *_NO_TWIST),
}
"""For each type of message: its position, its quaternion and its twist's velocity."""
POSE_TYPES = tuple(_POSES)
_UNIT_TOLERANCE = 0.02
"""A quaternion whose length is further than this from 1 was never filled in."""
_LARGEST_VALUE = 1e8
"""No position in m, speed or rate comes near this, so a larger value is damage."""
_TWIST_SLACK_M_S = 0.1
"""A twist in the child frame, as ROS defines it, is kept unless another reading fits better by this much."""

_note = logging.getLogger(__name__).warning


@dataclass(frozen=True)
class Series:
    """Numbers (n, k) from one topic at increasing times (n,), and the frames that its messages name."""

    times: Array
    values: Array
    frame: str
    child_frame: str


def read_series(bag: Bag, topic: str, numbers: Callable[[Any], Sequence[float]]) -> Series:
    """The `numbers` of each sound message. Of messages with one stamp, the first is kept."""
    flat = array("d")
    count = 0
    damaged = 0
    last = None
    for t, message in bag.messages(topic):
        if message is None:
            damaged += 1
            continue
        flat.extend((t, *numbers(message)))
        count = count + 1
        last = message
    if damaged:
        _note("note: %s: %d messages of %s are damaged, and are skipped", bag.path, damaged, printable(topic))
    rows = np.frombuffer(flat).reshape(count, -1) if count else np.empty((0, 1))
    rows = rows[(np.abs(rows[:, 1:]) < _LARGEST_VALUE).all(axis=1)]
    times, first = np.unique(rows[:, 0], return_index=True)
    if len(times) < 2 or last is None:
        raise NotLoggedError(f"{bag.path}: {printable(topic)} has fewer than two usable messages")
    return Series(times, rows[first, 1:], last.header.frame_id, getattr(last, "child_frame_id", ""))


class BagMotion:
    """Reads each topic when it is first needed. A quantity that the bag lacks raises NotLoggedError."""

    def __init__(self, bag: Bag) -> None:
        self._bag = bag

    def track(self) -> Track:
        poses = self._poses
        to_world = world_from(poses.frame).T
        positions, quaternions, twists = np.split(poses.values, [3, 7], axis=1)
        differenced = np.gradient(positions, poses.times, axis=0)
        if not twists.any() or not _are_unit(quaternions).all():
            return Track(poses.times, positions @ to_world, differenced @ to_world, velocities_given=False)
        # Some odometry, such as VINS-Mono's, breaks the convention and gives its twist in the fixed frame.
        turned = Rotation.from_quat(quaternions).apply(twists)
        as_child, as_fixed = (np.linalg.norm(each - differenced, axis=1).mean() for each in (turned, twists))
        velocities = twists if as_fixed + _TWIST_SLACK_M_S < as_child else turned
        return Track(poses.times, positions @ to_world, velocities @ to_world)

    def attitudes(self) -> tuple[Array, Rotation]:
        """Times, and world_from_body at each: from the pose, or with no pose from the IMU's orientation."""
        if self._bag.topics(*POSE_TYPES):
            series = self._poses
            world = world_from(self._poses.frame)
            body = body_from(self._body_frame)
            quaternions = series.values[:, 3:7]
        else:
            series = self._imu
            world = np.eye(3)
            body = self._body_from_imu
            quaternions = series.values[:, 3:7] * (
                series.values[:, 7:] != -1
            )  # ROS's mark for no orientation
        if (known := _are_unit(quaternions)).sum() < 2:
            raise NotLoggedError(f"{self._bag.path}: its messages hold no orientation")
        turns = Rotation.from_quat(quaternions[known])
        return series.times[known], Rotation.from_matrix(world) * turns * Rotation.from_matrix(body.T)

    def gyro(self) -> Gyro:
        return Gyro(self._imu.times, self._imu.values[:, :3] @ self._body_from_imu.T)

    def body_from(self, frame: str) -> Array | None:
        """The matrix (4, 4) from a sensor's frame into the body's, if fixed transforms join them."""
        if (matrix := self._transforms.between(self._body_frame, frame)) is None:
            return None
        return np.vstack([body_from(self._body_frame) @ matrix[:3], matrix[3]])

    @cached_property
    def _poses(self) -> Series:
        bag = self._bag
        topics = bag.topics(*POSE_TYPES)
        # A bare pose may be a setpoint or another vehicle's, so odometry comes first.
        odometry = [topic for topic in topics if bag.types[topic] == "Odometry"]
        if (topic := bag.one_of(odometry or topics, "pose")) is None:
            raise NotLoggedError(f"{bag.path}: it has no odometry or pose. It holds {bag.listing()}")
        if others := printable(", ".join(other for other in topics if other != topic)):
            _note("note: %s: the pose is taken from %s, and not from %s", bag.path, printable(topic), others)
        return read_series(bag, topic, _POSES[bag.types[topic]])

    @cached_property
    def _imu(self) -> Series:
        if (topic := self._bag.one_of(self._bag.topics("Imu"), "gyro")) is None:
            raise NotLoggedError(f"{self._bag.path}: it has no IMU")

        def numbers(imu: Any) -> Sequence[float]:
            orientation = np.nan_to_num((*xyzw(imu.orientation), imu.orientation_covariance[0]), posinf=0)
            return *xyz(imu.angular_velocity), *orientation

        return read_series(self._bag, topic, numbers)

    @cached_property
    def _body_frame(self) -> str:
        """The frame whose pose is logged."""
        topics = self._bag.topics(*POSE_TYPES)
        named = any(self._bag.types[topic] in ("Odometry", "TransformStamped") for topic in topics)
        return (self._poses.child_frame if named else "") or BODY

    @cached_property
    def _body_from_imu(self) -> Array:
        matrix = self.body_from(self._imu.frame)
        return body_from(self._imu.frame) if matrix is None else matrix[:3, :3]

    @cached_property
    def _transforms(self) -> StaticTransforms:
        return StaticTransforms(self._bag)


def _are_unit(quaternions: Array) -> Any:
    return np.abs(np.linalg.norm(quaternions, axis=1) - 1) < _UNIT_TOLERANCE
