"""The quadratic program of the safety filter: the velocity nearest to a wish that keeps every limit."""

from collections.abc import Sequence
from dataclasses import dataclass

import daqp
import numpy as np

from sttr_sitl.core.geometry.frames import length, shortened
from sttr_sitl.core.stamped import Array

TOLERANCE_M_S = 1e-5
"""A limit counts as kept within this. Each factor of ten less takes about three more cuts."""
_MAX_CUTS = 60
"""Over twice what random problems need. Past it, the answer is shortened into the balls."""
_SLACK_WEIGHT = 1e3
"""What breaking a limit costs, against missing the wish or breaking one of the next rank by as much."""
_UNBOUNDED = 1e30
"""DAQP's infinity."""


@dataclass(frozen=True)
class HalfSpaces:
    """The limits `normals` (n, 3) · v ≥ `bounds` (n,), in m/s."""

    name: str
    normals: Array
    bounds: Array

    def kept_by(self, velocity: Array, tolerance: float = 0.0) -> bool:
        return bool((self.normals @ velocity >= self.bounds - tolerance).all())


@dataclass(frozen=True)
class Envelope:
    """The velocities that the vehicle can fly next. It always holds `previous`."""

    previous: Array
    max_change: float
    max_speed: float
    max_climb: float

    @property
    def balls(self) -> tuple[tuple[Array, float], ...]:
        return (np.zeros(3), self.max_speed), (self.previous, self.max_change)

    def shorten(self, velocity: Array) -> Array:
        """A velocity inside the envelope, and the same one if it already is."""
        climb = min(max(velocity[2], -self.max_climb), self.max_climb)
        capped = shortened(np.array([velocity[0], velocity[1], climb]), self.max_speed)
        return self.previous + shortened(capped - self.previous, self.max_change)


def nearest_velocity(
    wish: Array, envelope: Envelope, ranks: Sequence[HalfSpaces]
) -> tuple[Array, tuple[str, ...]]:
    """min |v − wish|² over the envelope and the half-spaces, and the names of those that gave way.

    The envelope never gives way. If no velocity keeps the rest, the last of `ranks` becomes a penalty on the
    squared violation, then the last two, and so on.
    """
    velocity = envelope.shorten(wish)
    if all(rank.kept_by(velocity) for rank in ranks):
        return velocity, ()
    for hard in reversed(range(len(ranks) + 1)) if envelope.max_change > 0 else ():
        if (solved := _solve(wish, envelope, ranks[:hard], ranks[hard:])) is not None:
            velocity = envelope.shorten(solved)
            break
    return velocity, tuple(rank.name for rank in ranks if not rank.kept_by(velocity, 10 * TOLERANCE_M_S))


def _solve(
    wish: Array, envelope: Envelope, hard: Sequence[HalfSpaces], soft: Sequence[HalfSpaces]
) -> Array | None:
    """The optimum, or None if there is none. The unknowns are v, and a slack for each soft half-space.

    A ball is no linear constraint, so each answer outside one adds the tangent plane there (Kelley's method).
    """
    weights = [_SLACK_WEIGHT ** (len(soft) - at) for at, rank in enumerate(soft) for _ in rank.bounds]
    normals = np.vstack([[[0.0, 0.0, 1.0], [0.0, 0.0, -1.0]], *(rank.normals for rank in (*hard, *soft))])
    bounds = np.concatenate([[-envelope.max_climb] * 2, *(rank.bounds for rank in (*hard, *soft))])
    rows = np.hstack([normals, np.zeros((len(bounds), len(weights)))])
    rows[len(rows) - len(weights) :, 3:] = np.diag(np.power(weights, -0.5))
    hessian, gradient = np.eye(rows.shape[1]), np.append(-wish, np.zeros(len(weights)))
    for _ in range(_MAX_CUTS):
        upper = np.full(len(bounds), _UNBOUNDED)
        answer, _, status, _ = daqp.solve(hessian, gradient, rows, upper, bounds, primal_tol=1e-9)
        if status < 1:
            return None
        velocity = np.array(answer[:3])
        centre, radius = max(envelope.balls, key=lambda ball: length(velocity - ball[0]) - ball[1])
        if (distance := length(velocity - centre)) <= radius + TOLERANCE_M_S:
            break
        inward = (centre - velocity) / distance
        rows = np.vstack([rows, np.append(inward, np.zeros(len(weights)))])
        bounds = np.append(bounds, inward @ centre - radius)
    return velocity
