"""Which box is the target, and which are teammates or something else."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import angle_between, length, unit
from sttr_sitl.core.geometry.vectors import across_axes
from sttr_sitl.core.stamped import Array, Detection

GATE = 12.0
"""The largest χ² at which a box can match an expectation. One true match in 135 is past it."""
SURE = 0.9
"""The probability that a new track or a teammate's sighting needs, against every other assignment."""
_POINTING_SIGMA, _HEADING_SIGMA = math.radians(1.0), math.radians(3.0)
"""For errors that no data sheet states. An autopilot knows its tilt well, and its heading much less so."""
_SIZE_SIGMA = 0.22
"""Of a box's log width: the detector's error, the aspect, and a size that is only roughly known."""
_SCORE_WEIGHT = 4.0
"""The χ² that a whole unit of score is worth, when boxes compete for a track."""
_CLEAR_LEAD = 1.0
"""The χ² by which a box must beat the next, while an estimate can carry the track. Where a stranger crosses
the target in the picture, the two boxes fit about equally, and the wrong one would take the track away."""
_FULL_GATE_SCORE, _LEAST_GATE = 0.5, 1.0
"""Below this score the gate on a box's direction shrinks with the score's square, down to that χ². Weak boxes
on the background are common, and in `figure-eight` 99% of those on the target are within a χ² of 0.8."""
_MATCH_GAIN = -2 * math.log((math.tau) ** 1.5 * 0.1 * 0.2 / 0.8)
"""Twice the log odds of a match against a miss and a false box, less its χ² and log determinant: 0.1 false
boxes per steradian and unit of log width, as in a search, and a recall of 0.8."""
_BEAM = 12
"""Assignments kept while adding each vehicle. With six observers, further ones have under 1% together."""


@dataclass(frozen=True)
class Candidate:
    """A box, as a direction in the world frame and the angle that it spans."""

    box: Detection
    direction: Array
    span: float


@dataclass(frozen=True)
class Expected:
    """Where something should appear, and how large. Angles are in rad."""

    direction: Array
    sigma: float
    span: float
    log_span_sigma: float = _SIZE_SIGMA
    heading_sigma: float = 0.0
    """Of the azimuth alone, on top of `sigma`."""
    shared: Array | None = None
    """S (3, k): further errors S z in azimuth, elevation and log span, with one standard normal z for all."""
    member: int | None = None
    """A teammate's place in the team."""

    @classmethod
    def of(
        cls,
        offset: Array,
        sigma_m: float,
        size_m: float,
        shared: Array | None = None,
        member: int | None = None,
    ) -> "Expected":
        """A thing of `size_m`, believed to be at `offset` from the camera to within `sigma_m`."""
        distance = max(length(offset), size_m)
        share = sigma_m / distance
        sigmas = math.hypot(_POINTING_SIGMA, share), math.hypot(_SIZE_SIGMA, share)
        return cls(offset / distance, sigmas[0], size_m / distance, sigmas[1], _HEADING_SIGMA, shared, member)

    @cached_property
    def covariance(self) -> Array:
        """(3, 3), of `residual`."""
        own = np.diag([self.sigma**2 + self.heading_sigma**2, self.sigma**2, self.log_span_sigma**2])
        return own if self.shared is None else own + self.shared @ self.shared.T

    @cached_property
    def _information(self) -> Array:
        return np.asarray(np.linalg.inv(self.covariance), float)

    @cached_property
    def _axes(self) -> Array:
        """Rows: the directions of growing azimuth and elevation, and the line of sight."""
        along = unit(self.direction)
        return np.vstack([across_axes(along), along])

    def residual(self, direction: Array, span: float) -> Array:
        """How far that is from here in azimuth, elevation and log span."""
        left, up, ahead = (self._axes @ direction).tolist()
        turn, angle = math.atan2(up, left), math.atan2(math.hypot(left, up), ahead)
        return np.array([angle * math.cos(turn), angle * math.sin(turn), math.log(span / self.span)])

    def distance(self, seen: Candidate) -> float:
        """Its χ², with three degrees of freedom."""
        residual = self.residual(seen.direction, seen.span)
        return float(residual @ self._information @ residual)

    def direction_chi2(self, direction: Array) -> float:
        """The χ² of a direction alone."""
        residual = self.residual(direction, self.span)[:2]
        return float(residual @ np.linalg.solve(self.covariance[:2, :2], residual))


@dataclass(frozen=True)
class Priors:
    """What the rest of the observer knows."""

    target: Expected
    trusted: bool
    """The expectation comes from a trusted estimate, and not from a cue or a memory."""
    teammates: Sequence[Expected] = ()


def locate(box: Detection, camera: Camera, pose: CameraPose) -> Candidate:
    """The box in the world frame, at the frame's time."""
    half = max(box.width, box.height) / 2
    centre, left, right = camera.rays(
        np.array([[box.u, box.v], [box.u - half, box.v], [box.u + half, box.v]])
    )
    direction = pose.world_from_camera @ pose.unskew(centre, box.v, camera)
    return Candidate(box, direction, max(angle_between(left, right), 1e-6))


def assign(candidates: Sequence[Candidate], vehicles: Sequence[Expected]) -> Array:
    """The probability (vehicles, candidates) that each box is of each vehicle, over all joint assignments.

    A pointing error moves every vehicle in the picture alike, so an assignment is weighed by the Gaussian of
    all its residuals together, as in joint compatibility branch and bound.
    """
    beam: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    for row, vehicle in enumerate(vehicles):
        gated = [column for column, seen in enumerate(candidates) if vehicle.distance(seen) <= GATE]
        longer = [
            (*pairs, (row, column))
            for _, pairs in beam
            for column in gated
            if all(column != taken for _, taken in pairs)
        ]
        beam = sorted(beam + [(_cost(pairs, candidates, vehicles), pairs) for pairs in longer])[:_BEAM]
    weights = np.exp(np.array([beam[0][0] - cost for cost, _ in beam]) / 2)
    probabilities = np.zeros((len(vehicles), len(candidates)))
    for weight, (_, pairs) in zip(weights / weights.sum(), beam, strict=True):
        for pair in pairs:
            probabilities[pair] += weight
    return probabilities


def _cost(
    pairs: Sequence[tuple[int, int]], boxes: Sequence[Candidate], vehicles: Sequence[Expected]
) -> float:
    """Twice the negative log odds of these matches against none."""
    matched = [(vehicles[row], boxes[column]) for row, column in pairs]
    residual = np.concatenate([each.residual(seen.direction, seen.span) for each, seen in matched])
    covariance = np.zeros((len(pairs), 3, len(pairs), 3))
    for i, (first, _) in enumerate(matched):
        covariance[i, :, i] = first.covariance
        for j, (second, _) in enumerate(matched[:i]):
            if first.shared is not None and second.shared is not None:
                covariance[i, :, j] = first.shared @ second.shared.T
                covariance[j, :, i] = covariance[i, :, j].T
    square = covariance.reshape(len(residual), -1)
    chi2 = residual @ np.linalg.solve(square, residual)
    return float(chi2 + np.linalg.slogdet(square)[1] - len(pairs) * _MATCH_GAIN)


def choose(candidates: Sequence[Candidate], tracked: Expected, priors: Priors) -> Candidate | None:
    """The box that best continues `tracked`, if one clearly does, leaving out likely teammates.

    The track has no say against a teammate: one that had slipped onto a teammate would vouch for itself.
    """
    fitting = [column for column, seen in enumerate(candidates) if tracked.distance(seen) <= GATE]
    if priors.trusted:  # the estimate carries on without a box, and would be thrown by a wrong one
        fitting = [column for column in fitting if _is_near_enough(candidates[column], tracked)]
    if any(mate.distance(candidates[column]) <= GATE for mate in priors.teammates for column in fitting):
        as_teammate = assign(candidates, [priors.target, *priors.teammates])[1:].sum(axis=0)
        most = 1 - SURE if tracked is priors.target and not priors.trusted else 0.5
        fitting = [column for column in fitting if as_teammate[column] < most]
    costs = sorted(
        (tracked.distance(candidates[column]) - _SCORE_WEIGHT * candidates[column].box.score, column)
        for column in fitting
    )
    if not costs or (priors.trusted and len(costs) > 1 and costs[1][0] - costs[0][0] < _CLEAR_LEAD):
        return None
    return candidates[costs[0][1]]


def _is_near_enough(seen: Candidate, tracked: Expected) -> bool:
    """Whether the box is as near to the expected direction as its score demands."""
    share = seen.box.score / _FULL_GATE_SCORE
    return share >= 1 or tracked.direction_chi2(seen.direction) <= max(GATE * share**2, _LEAST_GATE)


def identify(
    candidates: Sequence[Candidate], priors: Priors, target: Detection | None
) -> dict[int, Candidate]:
    """The boxes that are surely teammates, by their places in the team. None overlaps the target's box."""
    probabilities = assign(candidates, [priors.target, *priors.teammates])[1:]
    found = {}
    for row, column in np.argwhere(probabilities >= SURE).tolist():
        box, member = candidates[column].box, priors.teammates[row].member
        apart = (
            target is None or math.hypot(box.u - target.u, box.v - target.v) > (box.width + target.width) / 2
        )
        if member is not None and apart:
            found[member] = candidates[column]
    return found
