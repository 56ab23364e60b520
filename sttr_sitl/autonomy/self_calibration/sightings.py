"""The measurement equations: what one moment's sightings say about the corrections.

With o the corrected camera, d its corrected ray, E the two axes across d, and q the subject at range ρ,

    direction:  E (q − o) / ρ = 0            size:  log(span · ρ / width) + focal − box scale = 0

A teammate's q is its reported position plus its own correction. The target's is three more unknowns, so it
needs no model of its motion, and its size is not used.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.self_calibration.cameras import Cameras
from sttr_sitl.autonomy.self_calibration.states import BOX_SCALE, CLOCK, FOCAL, POSITION, per_observer
from sttr_sitl.core.geometry.vectors import lengths
from sttr_sitl.core.stamped import Array

_NEAREST_M = 0.5
"""No range is taken to be less than an airframe's width."""


@dataclass(frozen=True)
class Sightings:
    """`m` boxes from any observers at one moment."""

    observer: NDArray[np.intp]
    subject: NDArray[np.intp]
    """A place in the team. Not used where `of_target` is set."""
    of_target: NDArray[np.bool_]
    cameras: Cameras
    direction: Array
    """(m, 3), in the camera frame."""
    subject_position: Array
    """(m, 3): a teammate's as reported. For the target, how far it has moved since the moment."""
    subject_velocity: Array
    size_range_m: Array
    """(m,): the range that a teammate's box suggests."""
    sigmas: Array
    """(m, 3), of the two directions and the size. Infinite for what was not measured."""


def linearise(sightings: Sightings, state: Array, target: Array) -> tuple[Array, Array]:
    """The equations' left sides (m, 3), and their Jacobian (m, 3, n + 3) by the state and then the target."""
    rows, of_target = np.arange(len(sightings.observer)), sightings.of_target[:, None]
    own, other = per_observer(state)[sightings.observer], per_observer(state)[sightings.subject]
    moved = other[:, POSITION] + sightings.subject_velocity * other[:, CLOCK, None]
    offset = sightings.subject_position + np.where(of_target, target, moved) - sightings.cameras.origins(own)
    rays, axes, by_pointing = sightings.cameras.rays(sightings.direction, own)
    ranges = np.maximum(lengths(offset), _NEAREST_M)
    toward = offset / ranges
    values = np.empty((len(rows), 3))
    values[:, :2] = (axes @ toward[..., None])[..., 0]
    values[:, 2] = np.log(ranges[:, 0] / sightings.size_range_m) + own[:, FOCAL] - state[BOX_SCALE]
    by_offset = np.concatenate([axes - values[:, :2, None] * toward[:, None], toward[:, None]], axis=1)
    by_offset /= ranges[..., None]
    # The sine of an angle falls again past 90°, where a ray points away from its subject.
    values[:, 0] += np.copysign(2 * np.minimum((rays * toward).sum(-1), 0), values[:, 0])

    by_own = -by_offset @ sightings.cameras.shifts
    by_own[:, :2] -= by_pointing
    by_own[:, 2, FOCAL] = 1
    by_other = np.zeros_like(by_own)
    by_other[..., POSITION] = by_offset * ~of_target[..., None]
    by_other[..., CLOCK] = (by_other[..., POSITION] @ sightings.subject_velocity[..., None])[..., 0]
    by_observer = np.zeros((len(rows), 3, *per_observer(state).shape))
    by_observer[rows, :, sightings.subject] = by_other
    by_observer[rows, :, sightings.observer] = by_own
    by_scale = np.broadcast_to([[0.0], [0.0], [-1.0]], (len(rows), 3, 1))
    columns = by_observer.reshape(len(rows), 3, -1), by_scale, by_offset * of_target[..., None]
    return values, np.concatenate(columns, axis=-1)
