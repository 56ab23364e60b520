"""Turns the bridge's rows into the project's types."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA, from_quaternion
from sttr_sitl.core.stamped import Array, Gyro, Image
from sttr_sitl.sim.collision import GROUND, Contact
from sttr_sitl.sim.truth import TrueState

FeedRows = Sequence[tuple[Any, ...]]

_LEVEL = 0.7
"""The cosine of 45°: a steeper surface is a wall."""


def true_state(poses: FeedRows, base_m: Array | None = None) -> TrueState:
    """The newest pose, of the point `base_m` in the model if one is given.

    Its velocity is the slope there of a parabola through the last three.
    """
    rows: Array = np.array(poses[-3:])
    if base_m is not None:
        rows[:, 1:4] += [from_quaternion(row[4:]) @ base_m for row in rows]
    seconds = (rows[:, 0] - rows[-1, 0]) / 1e9
    velocity = np.zeros(3)
    if len(rows) > 1:
        velocity = np.gradient(rows[:, 1:4], seconds, axis=0, edge_order=2 if len(rows) == 3 else 1)[-1]
    return TrueState(rows[-1, 1:4], velocity, from_quaternion(rows[-1, 4:]))


def contacts(vehicle: str, samples: FeedRows, state: TrueState) -> list[Contact]:
    """The first contact of each kind with each thing. One that is level and below the vehicle bears it."""
    first: dict[tuple[str, bool], Contact] = {}
    for t_ns, other, x, y, z, upward in samples:
        bears = upward > _LEVEL and z < state.position[2]
        name = GROUND if other == "scenery" else printable(other)
        first.setdefault((other, bears), Contact(t_ns / 1e9, vehicle, name, (x, y, z), bears))
    return list(first.values())


def gyro(samples: FeedRows) -> Gyro:
    rows: Array = np.array(samples).reshape(-1, 4)
    return Gyro(rows[:, 0] / 1e9, rows[:, 1:])


def body_from_camera(gimbal_poses: FeedRows) -> Array:
    """The gimbal's newest rotation. A Gazebo camera looks along its link's x axis, with z up."""
    return from_quaternion(list(gimbal_poses[-1][4:])) @ BODY_FROM_FORWARD_CAMERA


def image(images: FeedRows) -> Image:
    """The newest picture, in RGB."""
    _, height, width, data = images[-1]
    return np.frombuffer(data, np.uint8).reshape(height, width, 3)


def check_intrinsics(infos: FeedRows, expected: Camera) -> None:
    """Raise SimulatorError unless Gazebo renders the expected camera.

    It measures the principal point from the image's corner, half a pixel from OpenCV's origin.
    """
    matrix = np.array(infos[-1][1:]).reshape(3, 3) - np.array([[0, 0, 0.5], [0, 0, 0.5], [0, 0, 0]])
    if not np.allclose(matrix, expected.matrix, atol=0.05):
        raise SimulatorError(
            f"Gazebo's camera has intrinsics {matrix.tolist()}, not {expected.matrix.tolist()}"
        )
