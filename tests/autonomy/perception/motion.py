"""A tumbling, accelerating airframe in closed form, and what its sensors would read."""

import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.core.stamped import Gyro, Odometry, Sensors

GYRO_S = 0.004


def attitude(t):
    """world_from_body. It turns at up to 130°/s about an axis that keeps moving."""
    t = np.asarray(t, float)
    angles = np.stack([0.3 + 0.2 * np.sin(5 * t), 0.12 * np.sin(9 * t + 1), 0.25 * np.sin(7 * t)], axis=-1)
    return Rotation.from_euler("ZYX", angles)


def position(t, pace=1.0):
    return np.array([1.0, -2, 10]) + pace * (np.array([2.0, -1, 0.5]) * t + np.array([1.0, 2, 0]) * t * t)


def derivative(function, t):
    return (function(t + 1e-5) - function(t - 1e-5)) / 2e-5


def gyro(start, end, late_s=0.0):
    edges = np.arange(round(start / GYRO_S), round(end / GYRO_S) + 1) * GYRO_S
    return Gyro(edges[1:] + late_s, (attitude(edges[:-1]).inv() * attitude(edges[1:])).as_rotvec() / GYRO_S)


def sensors(t, body_from_camera, pace=1.0, late_s=0.0):
    """At 10 Hz, with odometry that is 28 ms old."""
    then = t - 0.028
    velocity = derivative(lambda t: position(t, pace), then)
    odometry = Odometry(then, position(then, pace), velocity, attitude(then).as_matrix())
    return Sensors(t, odometry, gyro(t - 0.1, t, late_s), body_from_camera)
