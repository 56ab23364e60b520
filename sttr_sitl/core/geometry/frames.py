"""Rotations between the project's frames. `a_from_b @ vector_in_b` is that vector in a.

| Frame  | x       | y     | z       | Used for                  |
|--------|---------|-------|---------|---------------------------|
| world  | east    | north | up      | everything                |
| body   | forward | left  | up      | vehicles and gyros        |
| camera | right   | down  | forward | pixels                    |
| ned    | north   | east  | down    | MAVLink's world           |
| frd    | forward | right | down    | MAVLink's body            |
"""

import math

import numpy as np

from sttr_sitl.core.stamped import Array

UP = np.array([0.0, 0.0, 1.0])
NED_FROM_WORLD = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
FRD_FROM_BODY = np.diag([1.0, -1.0, -1.0])
BODY_FROM_FORWARD_CAMERA = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
"""The mount of a camera that looks along the nose, with the top of its picture up."""
MIN_LENGTH = 1e-12
"""A vector's length counts as at least this, so that dividing by it is safe."""


def length(vector: Array) -> float:
    """Return the Euclidean norm of one vector, faster than NumPy's for three elements."""
    return math.hypot(*vector.tolist())


def unit(vector: Array) -> Array:
    """Return the vector scaled to length 1. Zero stays zero."""
    return vector / max(length(vector), MIN_LENGTH)


def cross_product(a: Array, b: Array) -> Array:
    """Return a × b for one pair of vectors (3,), faster than NumPy's."""
    ax, ay, az = a.tolist()
    bx, by, bz = b.tolist()
    return np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])


def shortened(vector: Array, limit: float) -> Array:
    """Return the vector, scaled down to `limit` if it is longer."""
    size = length(vector)
    return vector if size <= limit else vector * (limit / size)


def angle_between(a: Array, b: Array) -> float:
    """Return the angle in rad between two vectors, accurate also when it is small."""
    return 2.0 * math.asin(min(1.0, length(unit(a) - unit(b)) / 2.0))


def wrap(angle: float) -> float:
    """Return the same angle in rad, within ±π."""
    return math.remainder(angle, math.tau)


def from_rotvec(rotvec: Array) -> Array:
    """Return the rotation (3, 3) about `rotvec`, by its length in rad."""
    x, y, z = rotvec.tolist()
    sine, versine = _rodrigues_factors(math.hypot(x, y, z))
    return np.array(
        [
            [1 - versine * (y * y + z * z), versine * x * y - sine * z, versine * x * z + sine * y],
            [versine * x * y + sine * z, 1 - versine * (x * x + z * z), versine * y * z - sine * x],
            [versine * x * z - sine * y, versine * y * z + sine * x, 1 - versine * (x * x + y * y)],
        ]
    )


def turned(vector: Array, rotvec: Array) -> Array:
    """Return `from_rotvec(rotvec) @ vector` for one vector (3,), without making the matrix."""
    a, b, c = vector.tolist()
    x, y, z = rotvec.tolist()
    sine, versine = _rodrigues_factors(math.hypot(x, y, z))
    cosine = 1 - versine * (x * x + y * y + z * z)
    along = versine * (x * a + y * b + z * c)
    return np.array(
        [
            cosine * a + sine * (y * c - z * b) + along * x,
            cosine * b + sine * (z * a - x * c) + along * y,
            cosine * c + sine * (x * b - y * a) + along * z,
        ]
    )


def _rodrigues_factors(angle: float) -> tuple[float, float]:
    """Return sin θ / θ and (1 − cos θ) / θ² for the angle θ in rad. They are NaN if it is not finite."""
    if not math.isfinite(angle):
        return math.nan, math.nan
    half = max(angle, MIN_LENGTH) / 2
    half_sine = math.sin(half) / half
    return half_sine * math.cos(half), half_sine**2 / 2


def from_euler(roll: float, pitch: float, yaw: float) -> Array:
    """Return the rotation (3, 3) of Euler angles in rad.

    It yaws about z, then pitches about the new y (positive is nose down), and then rolls about the new x.
    """
    cr = math.cos(roll)
    sr = math.sin(roll)
    cp = math.cos(pitch)
    sp = math.sin(pitch)
    cy = math.cos(yaw)
    sy = math.sin(yaw)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def from_quaternion(wxyz: Array | list[float]) -> Array:
    """Return the rotation (3, 3) of a quaternion of any length.

    SciPy's conversions take a hundred times as long as these two, which run for every vehicle and step.
    """
    w, x, y, z = (float(part) for part in wxyz)
    s = 2 / (w * w + x * x + y * y + z * z)
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - w * z), s * (x * z + w * y)],
            [s * (x * y + w * z), 1 - s * (x * x + z * z), s * (y * z - w * x)],
            [s * (x * z - w * y), s * (y * z + w * x), 1 - s * (x * x + y * y)],
        ]
    )


def to_quaternion(rotation: Array) -> Array:
    """Return the unit quaternion (w, x, y, z) of a rotation (3, 3)."""
    # Each row below is 4 qᵢ q, and the one with the largest qᵢ is the best conditioned.
    (a, b, c), (d, e, f), (g, h, i) = rotation.tolist()
    rows = (
        (1 + a + e + i, h - f, c - g, d - b),
        (h - f, 1 + a - e - i, b + d, c + g),
        (c - g, b + d, 1 - a + e - i, f + h),
        (d - b, c + g, f + h, 1 - a - e + i),
    )
    diagonal = [rows[0][0], rows[1][1], rows[2][2], rows[3][3]]
    w, x, y, z = rows[diagonal.index(max(diagonal))]
    size = max(math.hypot(w, x, y, z), MIN_LENGTH)
    return np.array([w / size, x / size, y / size, z / size])


def to_rotvec(rotation: Array) -> Array:
    """Return the rotation vector (3,) of a rotation (3, 3), in rad. It is no longer than π."""
    w, x, y, z = to_quaternion(rotation).tolist()
    half_sine = max(math.hypot(x, y, z), MIN_LENGTH)
    scale = math.copysign(2 * math.atan2(half_sine, abs(w)) / half_sine, w)
    return np.array([scale * x, scale * y, scale * z])


def heading(world_from_body: Array) -> float:
    """Return where the nose points, in rad anticlockwise from east."""
    return math.atan2(world_from_body[1, 0], world_from_body[0, 0])


def azimuth(vector: Array) -> float:
    """Return the vector's direction seen from above, in rad anticlockwise from east."""
    return math.atan2(vector[1], vector[0])
