"""Reads a vehicle's positions, attitudes and gyro from a bag, in the project's frames."""

import logging
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.config.text import printable, quoted
from sttr_sitl.core.geometry.frames import FRD_FROM_BODY, NED_FROM_WORLD
from sttr_sitl.core.stamped import Array, Gyro
from sttr_sitl.formats.logs import NotLoggedError, Track
from sttr_sitl.formats.ros.bag import Bag
from sttr_sitl.formats.ros.px4 import px4_pose_topics, read_px4
from sttr_sitl.formats.ros.transforms import BODY, Transform, TransformTree, body_from, is_z_down, xyz, xyzw
from sttr_sitl.formats.ulog import Px4Log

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
_UNDERGROUND_M = 2.0
"""A vehicle that is mostly this far below its origin is probably logged with z down."""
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
    """Read the `numbers` of each sound message. Of messages with one stamp, the first is kept."""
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
    bag.note_damage(topic, damaged)
    rows = np.frombuffer(flat).reshape(count, -1) if count else np.empty((0, 1))
    rows = rows[(np.abs(rows[:, 1:]) < _LARGEST_VALUE).all(axis=1)]
    times, first = np.unique(rows[:, 0], return_index=True)
    if len(times) < 2 or last is None:
        raise NotLoggedError(f"{bag.path}: {printable(topic)} has fewer than two usable messages")
    return Series(times, rows[first, 1:], last.header.frame_id, getattr(last, "child_frame_id", ""))


class BagMotion:
    """A vehicle's motion in a bag. Each topic is read when it is first needed, at its headers' stamps.

    A quantity that the bag lacks raises NotLoggedError.
    """

    def __init__(self, bag: Bag, with_px4: bool = True) -> None:
        self._bag = bag
        self._px4_topics = px4_pose_topics(bag) if with_px4 else []
        self._tree = TransformTree(bag)

    @property
    def is_logged(self) -> bool:
        """Whether the bag says anything of how the vehicle moved."""
        return bool(self._pose_topics or self._bag.topics("Imu") or self._tree.moving_parent(BODY))

    @cached_property
    def px4(self) -> Px4Log | None:
        """PX4's own topics, if the pose is to come from them. They then stand in for this class's methods."""
        bag = self._bag
        if not self._pose_topics or bag.types[self._pose_topics[0]] in POSE_TYPES:
            return None
        self._note_unused("PX4's own topics", bag.topics(*POSE_TYPES))
        return read_px4(bag)

    def track(self) -> Track:
        """Give the positions and velocities in east, north and up."""
        poses = self._poses
        world = self._axes[0]
        to_world = world[:3, :3].T
        positions, quaternions, twists = np.split(poses.values, [3, 7], axis=1)
        placed = positions @ to_world + world[:3, 3]
        differenced = np.gradient(positions, poses.times, axis=0)
        if not twists.any() or not _are_unit(quaternions).all():
            return Track(poses.times, placed, differenced @ to_world, velocities_given=False)
        # Some odometry, such as VINS-Mono's, breaks the convention and gives its twist in the fixed frame.
        turned = Rotation.from_quat(quaternions).apply(twists)
        as_child, as_fixed = (np.linalg.norm(each - differenced, axis=1).mean() for each in (turned, twists))
        velocities = twists if as_fixed + _TWIST_SLACK_M_S < as_child else turned
        return Track(poses.times, placed, velocities @ to_world)

    def attitudes(self) -> tuple[Array, Rotation]:
        """Give times, and world_from_body at each: from the pose, or with none from the IMU's orientation."""
        if self._has_poses:
            series = self._poses
            world = self._axes[0][:3, :3]
            body = self._axes[1]
            quaternions = series.values[:, 3:7]
        else:
            series = self._imu
            body = self._body_from_imu
            world = np.eye(3)
            oriented = series.values[:, 7:] != -1  # ROS's mark for no orientation
            quaternions = series.values[:, 3:7] * oriented
        if (known := _are_unit(quaternions)).sum() < 2:
            raise NotLoggedError(f"{self._bag.path}: its messages hold no orientation")
        turns = Rotation.from_quat(quaternions[known])
        if not self._has_poses and is_z_down(series.frame) and np.median(turns.apply(body[2])[:, 2]) < 0:
            world = NED_FROM_WORLD.T  # or the vehicle would be flying upside down
        return series.times[known], Rotation.from_matrix(world) * turns * Rotation.from_matrix(body.T)

    def gyro(self) -> Gyro:
        """Give the IMU's rates in rad/s about the body's axes."""
        return Gyro(self._imu.times, self._imu.values[:, :3] @ self._body_from_imu.T)

    def body_from(self, frame: str) -> Transform | None:
        """Give the transform from a sensor's frame into forward, left and up, if the bag joins the two."""
        if (found := self._tree.between(self._body_frame, frame)) is None:
            return None
        axes = np.eye(4)
        one_pose = self._has_poses and len(self._pose_topics) <= 1
        axes[:3, :3] = self._axes[1] if one_pose else body_from(self._body_frame)
        return Transform(found.times, axes @ found.matrices)

    @cached_property
    def _pose_topics(self) -> list[str]:
        """The best topics for the pose. A bare pose may be a setpoint or another vehicle's, so it is last."""
        bag = self._bag
        standard = bag.topics(*POSE_TYPES)
        px4 = self._px4_topics
        if any(map(bag.is_chosen, px4)):
            return px4
        odometry = [topic for topic in standard if bag.types[topic] == "Odometry"]
        return odometry or (standard if any(map(bag.is_chosen, standard)) else px4 or standard)

    @cached_property
    def _has_poses(self) -> bool:
        """Whether a standard topic or `/tf` gives the pose."""
        return self.px4 is None and bool(self._pose_topics or self._tree.moving_parent(BODY))

    @cached_property
    def _poses(self) -> Series:
        bag = self._bag
        if (topic := bag.one_of(self._pose_topics, "pose")) is not None:
            others = [other for other in bag.topics(*POSE_TYPES) + self._px4_topics if other != topic]
            self._note_unused(printable(topic), others)
            return read_series(bag, topic, _POSES[bag.types[topic]])
        parent = self._tree.moving_parent(BODY)
        if parent is None or (moving := self._tree.between(parent, BODY)) is None:
            raise NotLoggedError(f"{bag.path}: it has no odometry or pose. It holds {bag.listing()}")
        _note("note: %s: the pose is taken from /tf, as that of %s in %s", bag.path, BODY, printable(parent))
        quaternions = Rotation.from_matrix(moving.matrices[:, :3, :3]).as_quat()
        positions = moving.matrices[:, :3, 3]
        return Series(
            moving.times, np.hstack([positions, quaternions, np.zeros_like(positions)]), parent, BODY
        )

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        """The matrices for the pose's two frames: (4, 4) into east, north and up, and (3, 3) into the body.

        Often only one of them is named as having z down. The other shows by the vehicle flying upright.
        """
        poses = self._poses
        path = self._bag.path
        stated = self._tree.world_from(poses.frame)
        world = np.eye(4) if stated is None else stated
        body = body_from(self._body_frame)
        quaternions = poses.values[_are_unit(poses.values[:, 3:7]), 3:7]
        ups = Rotation.from_quat(quaternions).apply(body[2]) @ world[2, :3] if len(quaternions) else [1.0]
        inverted = np.median(ups) < 0
        if inverted and stated is None and is_z_down(self._body_frame):
            world[:3, :3] = NED_FROM_WORLD.T
            message = "note: %s: the frame %s is taken to be NED, since the vehicle's frame has z down"
            _note(message, path, quoted(poses.frame))
        elif inverted and world[2, 2] < 0 and (body == np.eye(3)).all():
            body = FRD_FROM_BODY.T
            message = "note: %s: the vehicle's axes are taken to be forward, right and down, since %s is NED"
            _note(message, path, quoted(poses.frame))
        elif stated is None and (depth := -np.median(poses.values[:, 2])) > _UNDERGROUND_M:
            message = (
                "note: %s: the vehicle is %.0f m below its origin. If %s is NED, its name must end in _ned"
            )
            _note(message, path, depth, quoted(poses.frame))
        return world, body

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
        named = any(self._bag.types[topic] in ("Odometry", "TransformStamped") for topic in self._pose_topics)
        return (self._poses.child_frame if named else "") or BODY

    @cached_property
    def _body_from_imu(self) -> Array:
        found = self.body_from(self._imu.frame)
        return body_from(self._imu.frame) if found is None or found.moves else found.matrices[0, :3, :3]

    def _note_unused(self, used: str, others: Sequence[str]) -> None:
        if others:
            listed = printable(", ".join(others))
            _note("note: %s: the pose is taken from %s, and not from %s", self._bag.path, used, listed)


def _are_unit(quaternions: Array) -> Any:
    return np.abs(np.linalg.norm(quaternions, axis=1) - 1) < _UNIT_TOLERANCE
