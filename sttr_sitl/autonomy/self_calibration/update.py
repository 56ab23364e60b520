"""The self-calibration filter's measurement update: what a batch of sightings say about the corrections.

With o the corrected camera, d its corrected ray, E the two axes across d, and q the subject at range ρ, each
sighting gives three equations:

    direction:  E (q − o) / ρ = 0            size:  log(span · ρ / width) + focal − box scale = 0

A teammate's q is its reported position plus its own correction. The target's q is three more unknowns in each
update, so no model of its motion is needed. The target's size is only roughly known. So it corrects nothing,
and serves only to reject a box that is of something else.
"""

import math
import statistics
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.estimation.estimator import MIN_RANGE_M
from sttr_sitl.autonomy.self_calibration.settings import UNDERSTATEMENT
from sttr_sitl.autonomy.self_calibration.states import (
    BOX_SCALE,
    CLOCK,
    FOCAL,
    PER_OBSERVER,
    POSITION,
    Cameras,
    identity,
    per_observer,
    position_rows,
)
from sttr_sitl.core.geometry.frames import UP
from sttr_sitl.core.geometry.vectors import cross, largest_eigenvalue, lengths
from sttr_sitl.core.stamped import Array

_SIGHTING_GATE_CHI2 = 16.3
"""The outlier gate. One good sighting in a thousand exceeds this χ², with three degrees of freedom."""
_SIZE_GATE = math.log(1.7)
"""The target's boxes must agree on its size within this, as a logarithm. Its aspect changes a box by up to a
quarter, and blur widens a small one by as much again."""
_TARGET_SIGMA_M = 100.0
"""The target's prior σ about its triangulation: too wide to matter, yet safe to subtract in doubles."""
_LEAST_EIGENVALUE = 0.03
"""The target's rays are used if no eigenvalue of Σ (I − d dᵀ) is below this: two rays 14° apart."""
_CONVERGED_M = 0.3
"""A smaller step in a position needs no new linearisation: at 10 m, the error of that is under 0.05°."""
_CONVERGED_RAD = 0.03
"""The same for an angle. It also serves for the focal error and the clock, which act about as much."""
_CONVERGED_STEPS = np.array([_CONVERGED_M] * 3 + [_CONVERGED_RAD] * (PER_OBSERVER - 3))
"""Those two, for each of an observer's corrections."""
_MAX_PASSES = 12
"""The most iterations: four to converge from `poor` errors, twice over, and the rest for outliers."""
_LEAST_REDUNDANCY = 1e-12
"""The smallest (S⁻¹)ᵢᵢ that is divided by. It is about 0 for a row that nothing else checks."""
_LEAST_EXTENT_M2 = 1.0
"""The smallest NᵀN that is divided by. A team that is all within a metre has no scale or direction."""


@dataclass(frozen=True)
class Sightings:
    """The `m` boxes that the team's cameras saw at about one time."""

    observer: NDArray[np.intp]
    """The place in the team of the observer that saw each box, (m,)."""
    subject: NDArray[np.intp]
    """The place in the team of the teammate in each box, (m,). It is not used where `of_target` is set."""
    of_target: NDArray[np.bool_]
    """Whether each box is on the target, (m,)."""
    cameras: Cameras
    direction: Array
    """The unit vector to each box, (m, 3), in the camera frame."""
    subject_position: Array
    """A teammate's reported position, or how far the target has moved since the moment, (m, 3), in m."""
    subject_velocity: Array
    """A teammate's reported velocity, (m, 3), in m/s."""
    size_range_m: Array
    """The range that the width of each box suggests, (m,)."""
    sigmas: Array
    """The σ of the two directions in rad and of the log size, (m, 3). It is infinite where not measured."""


@dataclass(frozen=True)
class Posterior:
    """The result of an update."""

    mean: Array
    """The state, (n,)."""
    covariance: Array
    """The covariance of the state and then the target's position, (n + 3, n + 3)."""
    linearised_at: Array
    """The state (n,) at which the equations were last linearised."""
    rejected: NDArray[np.bool_]
    """Whether each sighting was left out as an outlier, (m,)."""
    fixes_target: bool
    """Whether two or more of the target's rays were used."""


class CorrectedRays(NamedTuple):
    """The sightings' `m` cameras and rays, corrected by one state, as `Cameras` gives them."""

    corrections: Array
    """The corrections of the observer that saw each box, (m, 11)."""
    origins: Array
    """The cameras' positions, (m, 3), in m."""
    directions: Array
    axes: Array
    by_pointing: Array


def corrected_rays(sightings: Sightings, state: Array) -> CorrectedRays:
    """Apply a `state` (n,) to the sightings' cameras and rays."""
    own = per_observer(state)[sightings.observer]
    cameras = sightings.cameras
    return CorrectedRays(own, cameras.origins(own), *cameras.rays(sightings.direction, own))


def update(mean: Array, covariance_at: Callable[[Array], Array], sightings: Sightings) -> Posterior:
    """Update the prior `mean` (n,) by an iterated Kalman filter, leaving out sightings that fail the gate.

    `covariance_at` gives the prior's covariance (n, n) for a linearisation point. The gate is Baarda's, on
    the innovation y and its covariance S = I + H P Hᵀ. Each time that the iteration has converged, the worst
    sighting beyond the gate is rejected and it starts again. So is a box that has the wrong size to be the
    target. If the passes run out, every sighting is rejected, and the prior stands.
    """
    count = len(sightings.observer)
    size = len(mean)
    prior_covariance = np.zeros((size + 3, size + 3))
    prior_covariance[size:, size:] = _TARGET_SIGMA_M**2 * identity(3)
    rejected = np.zeros(count, bool)
    prior_rays = corrected_rays(sightings, mean)
    restart = True
    for _ in range(_MAX_PASSES):
        if restart:
            target = _triangulate(prior_rays, sightings.of_target & ~rejected)
            used = ~rejected & (~sightings.of_target | (target is not None))
            prior_mean = np.concatenate([mean, np.zeros(3) if target is None else target])
            point = prior_mean
        state = point[:size]
        rays = prior_rays if restart else corrected_rays(sightings, state)
        restart = False
        prior_covariance[:size, :size] = covariance_at(state)
        values, jacobian = linearise(sightings, rays, state, point[size:])

        # Each row is divided by its σ, so that the noise is N(0, I). An unused row becomes 0.
        weights = (used[:, None] / sightings.sigmas).reshape(-1)
        jacobian = jacobian.reshape(3 * count, -1) * weights[:, None]
        innovation = jacobian @ (point - prior_mean) - values.reshape(-1) * weights
        cross_covariance = jacobian @ prior_covariance
        predicted_covariance = cross_covariance @ jacobian.T
        innovation_information = np.asarray(np.linalg.inv(predicted_covariance + identity(3 * count)), float)
        weighted_innovation = innovation_information @ innovation
        fitted = prior_mean + weighted_innovation @ cross_covariance
        step = fitted - point
        point = fitted
        if is_large_step(step[:size]) or max(map(abs, step[size:].tolist())) > _CONVERGED_M:
            continue

        if (odd := _odd_sized(values[:, 2], used & sightings.of_target)) is not None:
            rejected[odd] = True
            restart = True
            continue
        chi2 = _baarda_chi2(innovation, innovation_information)
        if chi2.max() > _SIGHTING_GATE_CHI2:  # the fault may be the prior's
            widened = UNDERSTATEMENT**2 * predicted_covariance + identity(3 * count)
            chi2 = _baarda_chi2(innovation, np.asarray(np.linalg.inv(widened), float))
        if chi2.max() <= _SIGHTING_GATE_CHI2:
            covariance = prior_covariance - cross_covariance.T @ innovation_information @ cross_covariance
            return Posterior(
                mean=point[:size],
                covariance=(covariance + covariance.T) / 2,
                linearised_at=state,
                rejected=rejected,
                fixes_target=target is not None,
            )
        rejected[chi2.argmax()] = True
        restart = True
    # An iteration that fails may have run off by kilometres, so nothing from its last point is kept.
    prior_covariance[:size, :size] = covariance_at(mean)
    return Posterior(
        mean, prior_covariance, linearised_at=mean, rejected=np.ones(count, bool), fixes_target=False
    )


def _odd_sized(log_sizes: Array, of_target: NDArray[np.bool_]) -> int | None:
    """Return the index of the target's box that is furthest beyond the gate on size, if any is.

    While the errors are little known, moving its camera by metres can make any ray meet the others. Its size
    then still gives it away. `log_sizes` (m,) are the sizes that the boxes imply, as logarithms of their
    ratio to the assumed one. That has only one vote in the median, so a wrong assumption rejects nothing.
    """
    sizes = {index: float(log_sizes[index]) for index in np.flatnonzero(of_target).tolist()}
    usual = statistics.median([0.0, *sizes.values()])
    worst = max(sizes, key=lambda index: abs(sizes[index] - usual), default=None)
    return worst if worst is not None and abs(sizes[worst] - usual) > _SIZE_GATE else None


def _baarda_chi2(innovation: Array, information: Array) -> Array:
    """Return each sighting's χ² (m,) against the prior and all other rows, from y (3m,) and S⁻¹.

    Row i gives (S⁻¹ y)ᵢ² / (S⁻¹)ᵢᵢ.
    """
    redundancy = np.maximum(information.diagonal(), _LEAST_REDUNDANCY)
    return ((information @ innovation) ** 2 / redundancy).reshape(-1, 3).sum(axis=1)


def linearise(sightings: Sightings, rays: CorrectedRays, state: Array, target: Array) -> tuple[Array, Array]:
    """Evaluate the equations at a `state` (n,), which gave `rays`, and a `target` position (3,).

    Return their left sides (m, 3), and the Jacobian of those (m, 3, n + 3) by the state and then the target.
    """
    count = len(sightings.observer)
    of_target = sightings.of_target[:, None]
    other = per_observer(state)[sightings.subject]
    teammate_correction = other[:, POSITION] + sightings.subject_velocity * other[:, CLOCK, None]
    subjects = sightings.subject_position + np.where(of_target, target, teammate_correction)
    offset = subjects - rays.origins
    axes = rays.axes
    ranges = np.maximum(lengths(offset), MIN_RANGE_M)
    toward = offset / ranges
    values = np.empty((count, 3))
    values[:, :2] = (axes @ toward[..., None])[..., 0]
    size_bias = rays.corrections[:, FOCAL] - state[BOX_SCALE]
    values[:, 2] = np.log(ranges[:, 0] / sightings.size_range_m) + size_bias
    # Each `by_x` is the derivative of the values by x.
    by_offset = np.concatenate([axes - values[:, :2, None] * toward[:, None], toward[:, None]], axis=1)
    by_offset /= ranges[..., None]
    # The sine of an angle falls again past 90°, where a ray points away from its subject. Keep it growing.
    values[:, 0] += np.copysign(2 * np.minimum((rays.directions * toward).sum(-1), 0), values[:, 0])

    by_own = -by_offset @ sightings.cameras.position_jacobian
    by_own[:, :2] -= rays.by_pointing
    by_own[:, 2, FOCAL] = 1
    by_other = np.zeros(by_own.shape)
    by_other[..., POSITION] = by_offset * ~of_target[..., None]
    by_other[..., CLOCK] = (by_other[..., POSITION] @ sightings.subject_velocity[..., None])[..., 0]
    rows = np.arange(count)
    by_team = np.zeros((count, 3, len(state) // PER_OBSERVER, PER_OBSERVER))
    by_team[rows, :, sightings.subject] = by_other
    by_team[rows, :, sightings.observer] = by_own
    by_box_scale = np.zeros((count, 3, 1))
    by_box_scale[:, 2] = -1
    by_target = by_offset * of_target[..., None]
    return values, np.concatenate([by_team.reshape(count, 3, -1), by_box_scale, by_target], axis=-1)


def carry_covariance(covariance: Array, before: Mapping[int, Array], now: Mapping[int, Array]) -> Array:
    """Carry a covariance (n, n) to a new linearisation point, so that what is unobservable stays so.

    `before` and `now` are the observers' corrected positions at the two points. Bearings do not change when
    the whole team is scaled, or turned about the vertical with its headings. Each of those two motions is a
    direction N in the state: for scaling, each observer's offset from the team's centre, and for turning,
    ẑ × that offset. A wandering GPS moves the linearisation point, and so turns N into N′. Left alone, the
    filter would read that as parallax, and the team would grow by about 0.5% a second.

    So, as in an observability-constrained Kalman filter, return Φ P Φᵀ with Φ = I + Σ (N′ − N) Nᵀ / NᵀN.
    """
    members = sorted(before.keys() & now.keys())
    if len(members) < 2:
        return covariance
    positions = np.array([[before[member] for member in members], [now[member] for member in members]])
    scaling = positions - positions.sum(axis=1, keepdims=True) / len(members)
    # The axes are: the two motions, the two points, and the state.
    directions = np.zeros((2, 2, len(covariance)))
    directions[..., position_rows(*members)] = np.array([scaling, cross(UP, scaling)]).reshape(2, 2, -1)
    old = directions[:, 0]
    new = directions[:, 1]
    extents_m2 = np.maximum((old * old).sum(axis=1, keepdims=True), _LEAST_EXTENT_M2)
    transition = identity(len(covariance)) + (new - old).T @ (old / extents_m2)
    return transition @ covariance @ transition.T


def is_large_step(step: Array) -> bool:
    """Return whether a change (n,) of the state is too large for the Jacobian at its start."""
    return bool((np.abs(per_observer(step)) > _CONVERGED_STEPS).any())


def _triangulate(rays: CorrectedRays, chosen: NDArray[np.bool_]) -> Array | None:
    """Return where the chosen rays meet, (3,). None if they are nearly parallel, or meet behind a camera."""
    directions = rays.directions[chosen]
    origins = rays.origins[chosen]
    if len(directions) < 2:
        return None
    # The normal equations are Σ (I − d dᵀ) q = Σ (I − d dᵀ) o.
    outer_products = directions.T @ directions
    if len(directions) - largest_eigenvalue(outer_products) < _LEAST_EIGENVALUE:
        return None
    origins_along = np.vecdot(origins, directions)
    right_side = origins.sum(axis=0) - origins_along @ directions
    point = np.asarray(np.linalg.solve(len(directions) * identity(3) - outer_products, right_side), float)
    return point if (directions @ point > origins_along).all() else None
