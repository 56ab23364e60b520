"""Data association: decides which box is the target, and which are teammates or something else.

A box is compared with an expectation in three coordinates: azimuth, elevation, and the logarithm of the angle
that it spans. Directions are unit vectors (3,) in the world frame, and angles are in rad.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import length
from sttr_sitl.core.stamped import Array, Detection

GATE_CHI2 = 12.0
"""The largest χ² at which a box can match an expectation. One true match in 135 is past it."""
_SURE_PROBABILITY = 0.9
"""The probability that a new track or a teammate's sighting needs, against every other assignment."""
_MOST_TARGET_PROBABILITY = 0.02
"""While no other box accounts for the target, one that is likelier than this to be it is no teammate's.
Calibration would move the teammate there, and every later frame would then confirm the mistake."""
_POINTING_SIGMA_RAD = math.radians(1.0)
"""The camera's pointing error that no data sheet states. An autopilot knows its tilt about this well."""
_HEADING_SIGMA_RAD = math.radians(3.0)
"""A further error in azimuth alone, since an autopilot knows its heading much less well than its tilt."""
_LOG_SPAN_SIGMA = 0.22
"""The error of a box's log width: from the detector, the aspect, and a size that is only roughly known."""
_CHI2_PER_SCORE = 4.0
"""The χ² that a whole unit of detection score is worth, when boxes compete for a track."""
_MIN_LEAD_CHI2 = 1.0
"""The χ² by which a box must beat the next, while an estimate can carry the track. Where a stranger crosses
the target in the picture, the two boxes fit about equally, and the wrong one would take the track away."""
_FULL_GATE_SCORE = 0.5
"""Below this score the gate on a box's direction shrinks with the score's square, because weak boxes on the
background are common."""
_MIN_GATE_CHI2 = 1.0
"""That gate shrinks no further. In `figure-eight`, 99% of weak boxes on the target are within a χ² of 0.8."""
_FALSE_BOX_DENSITY = 0.1
"""False boxes per steradian and unit of log width, as in a search."""
_MISS_PROBABILITY = 0.2
"""The chance that a vehicle in view gets no box, from the detector's recall of about 0.8."""
_MATCH_GAIN = -2 * math.log(math.tau**1.5 * _FALSE_BOX_DENSITY * _MISS_PROBABILITY / (1 - _MISS_PROBABILITY))
"""Twice the log odds of a match against a miss and a false box, before its χ² and log determinant."""
_SURE_GAIN = 2 * math.log(_SURE_PROBABILITY / (1 - _SURE_PROBABILITY))
"""Twice the log odds of a match that is sure."""
_MAX_HYPOTHESES = 12
"""Hypotheses kept while adding each vehicle. With six observers, further ones have under 1% together."""
_MIN_SPAN_RAD = 1e-6
"""Keeps the logarithm of a span finite."""


@dataclass(frozen=True)
class Candidate:
    """A box, with its direction in the world frame and the angle in rad that it spans."""

    box: Detection
    direction: Array
    span: float


@dataclass(frozen=True)
class Expected:
    """A prediction of where a vehicle should appear and how large, with its uncertainty."""

    direction: Array
    sigma: float
    """The direction's standard deviation on each axis, in rad."""
    span: float
    """The angle that the vehicle should span, in rad."""
    log_span_sigma: float = _LOG_SPAN_SIGMA
    heading_sigma: float = 0.0
    """A further standard deviation of the azimuth alone, in rad."""
    shared: Array | None = None
    """The errors that all vehicles in the picture share, as a matrix S (3, k). They are S z in azimuth,
    elevation and log span, where z (k,) is standard normal and the same for every vehicle."""
    member: int | None = None
    """A teammate's place in the team, or None for the target."""

    @classmethod
    def of(
        cls,
        offset: Array,
        sigma_m: float,
        size_m: float,
        shared: Array | None = None,
        member: int | None = None,
    ) -> "Expected":
        """Predict a vehicle `size_m` wide, believed to be `offset` (3,) m from the camera ± `sigma_m`."""
        range_m = max(length(offset), size_m)
        relative_sigma = sigma_m / range_m
        return cls(
            direction=offset / range_m,
            sigma=math.hypot(_POINTING_SIGMA_RAD, relative_sigma),
            span=size_m / range_m,
            log_span_sigma=math.hypot(_LOG_SPAN_SIGMA, relative_sigma),
            heading_sigma=_HEADING_SIGMA_RAD,
            shared=shared,
            member=member,
        )

    @property
    def own_variances(self) -> tuple[float, float, float]:
        """The variances in `residual` that it shares with no other vehicle."""
        return self.sigma**2 + self.heading_sigma**2, self.sigma**2, self.log_span_sigma**2

    @cached_property
    def _cholesky(self) -> tuple[float, ...]:
        """The lower triangle, row by row, of the Cholesky factor of the covariance of `residual`."""
        shared = [[0.0] * 3] * 3 if self.shared is None else (self.shared @ self.shared.T).tolist()
        own = self.own_variances
        l00 = math.sqrt(shared[0][0] + own[0])
        l10 = shared[1][0] / l00
        l11 = math.sqrt(shared[1][1] + own[1] - l10**2)
        l20 = shared[2][0] / l00
        l21 = (shared[2][1] - l20 * l10) / l11
        l22 = math.sqrt(shared[2][2] + own[2] - l20**2 - l21**2)
        return l00, l10, l11, l20, l21, l22

    @cached_property
    def _sines_and_cosines(self) -> tuple[float, float, float, float]:
        """The sine and cosine of the direction's azimuth, and then of its elevation."""
        east, north, up = self.direction.tolist()
        azimuth = math.atan2(north, east)
        elevation = math.atan2(up, math.hypot(east, north))
        return math.sin(azimuth), math.cos(azimuth), math.sin(elevation), math.cos(elevation)

    def residual(self, direction: Array, span: float) -> tuple[float, float, float]:
        """Return how far a direction and span are from these, in azimuth, elevation and log span."""
        sin_azimuth, cos_azimuth, sin_elevation, cos_elevation = self._sines_and_cosines
        x, y, z = direction.tolist()
        level = x * cos_azimuth + y * sin_azimuth
        left = y * cos_azimuth - x * sin_azimuth
        up = z * cos_elevation - level * sin_elevation
        ahead = level * cos_elevation + z * sin_elevation
        angle_off = math.atan2(math.hypot(left, up), ahead)
        angle_around = math.atan2(up, left)
        azimuth = angle_off * math.cos(angle_around)
        elevation = angle_off * math.sin(angle_around)
        return azimuth, elevation, math.log(span / self.span)

    def _whitened(self, direction: Array, span: float) -> tuple[float, float, float]:
        """Return the residual as independent standard normal numbers. The first two need no span."""
        l00, l10, l11, l20, l21, l22 = self._cholesky
        azimuth, elevation, log_span = self.residual(direction, span)
        first = azimuth / l00
        second = (elevation - l10 * first) / l11
        return first, second, (log_span - l20 * first - l21 * second) / l22

    def chi2(self, candidate: Candidate) -> float:
        """Return the χ² of a candidate's direction and span, with three degrees of freedom."""
        return math.hypot(*self._whitened(candidate.direction, candidate.span)) ** 2

    def direction_chi2(self, direction: Array) -> float:
        """Return the χ² of a direction alone, with two degrees of freedom."""
        return math.hypot(*self._whitened(direction, self.span)[:2]) ** 2

    def unshared_chi2(self, candidate: Candidate) -> float:
        """Return the χ² that a candidate would have with no `shared` errors, which is never the smaller."""
        azimuth, elevation, log_span = self.residual(candidate.direction, candidate.span)
        own = self.own_variances
        return azimuth**2 / own[0] + elevation**2 / own[1] + log_span**2 / own[2]

    @property
    def log_determinant(self) -> float:
        """The logarithm of the determinant of the covariance of `residual`."""
        l00, _, l11, _, _, l22 = self._cholesky
        return 2 * math.log(l00 * l11 * l22)

    def gates(self, candidate: Candidate) -> bool:
        """Return whether a candidate is inside this prediction's gate, so that it may be this vehicle."""
        return self.chi2(candidate) <= GATE_CHI2


@dataclass(frozen=True)
class Priors:
    """Where the rest of the observer expects the target and the teammates to appear in one frame."""

    target: Expected
    trusted: bool
    """True if `target` comes from a trusted estimate, and not from a cue or a memory."""
    teammates: Sequence[Expected] = ()


_Hypothesis = tuple[int | None, ...]
"""One joint assignment: for each vehicle so far, the index of its candidate, or None if it has none."""


def locate(box: Detection, camera: Camera, pose: CameraPose) -> Candidate:
    """Turn a box into a direction in the world frame and a span, at the frame's time."""
    direction = pose.world_from_camera @ pose.unskew(camera.ray(box.u, box.v), box.v, camera)
    return Candidate(box, direction, span_of(box, camera))


def span_of(box: Detection, camera: Camera) -> float:
    """Return the angle in rad across a box's longer side."""
    return max(camera.span(box.u, box.v, box.size_px), _MIN_SPAN_RAD)


def assign(candidates: Sequence[Candidate], vehicles: Sequence[Expected]) -> Array:
    """Return the probability that each box shows each vehicle: (vehicles, candidates).

    A pointing error moves every vehicle in the picture alike, so an assignment is weighed by the Gaussian of
    all its residuals together, as in joint compatibility branch and bound. A beam search adds one vehicle
    at a time, and keeps the likeliest hypotheses.
    """
    beam: list[_Hypothesis] = [()]
    for vehicle in vehicles:
        gated = [column for column, candidate in enumerate(candidates) if vehicle.gates(candidate)]
        beam = [
            (*each, column)
            for each in beam
            for column in (None, *gated)
            if column is None or column not in each
        ]
        if len(beam) > _MAX_HYPOTHESES:
            likeliest = np.argsort(_joint_costs(beam, candidates, vehicles), kind="stable")[:_MAX_HYPOTHESES]
            beam = [beam[index] for index in likeliest.tolist()]
    costs = _joint_costs(beam, candidates, vehicles)
    weights = np.exp((costs.min() - costs) / 2)
    probabilities = np.zeros((len(vehicles), len(candidates)))
    for weight, hypothesis in zip((weights / weights.sum()).tolist(), beam, strict=True):
        for row, column in enumerate(hypothesis):
            if column is not None:
                probabilities[row, column] += weight
    return probabilities


def _joint_costs(
    hypotheses: Sequence[_Hypothesis], candidates: Sequence[Candidate], vehicles: Sequence[Expected]
) -> Array:
    """Return twice the negative log odds of each hypothesis, against no match at all.

    All are solved at once. A vehicle with no match has a residual of 0 and unit variance, which cost nothing.
    """
    vehicles = vehicles[: len(hypotheses[0])]
    matches = {match for each in hypotheses for match in enumerate(each)}
    residual_of = {
        (row, column): (0.0, 0.0, 0.0)
        if column is None
        else vehicles[row].residual(candidates[column].direction, candidates[column].span)
        for row, column in matches
    }
    residuals = np.array(
        [[x for match in enumerate(each) for x in residual_of[match]] for each in hypotheses]
    )
    matched = np.array([[column is not None for column in each] for each in hypotheses], bool)
    rows = matched.repeat(3, axis=1)
    covariances = np.where(
        rows[:, :, None] & rows[:, None], _joint_covariance(vehicles), np.eye(rows.shape[1])
    )
    chi2 = (residuals[:, None] @ np.linalg.solve(covariances, residuals[..., None])).ravel()
    costs: Array = chi2 + np.linalg.slogdet(covariances)[1] - matched.sum(axis=1) * _MATCH_GAIN
    return costs


def _joint_covariance(vehicles: Sequence[Expected]) -> Array:
    """Return the covariance (3 × vehicles, 3 × vehicles) of all the vehicles' residuals together."""
    columns = max((each.shared.shape[1] for each in vehicles if each.shared is not None), default=0)
    shared = np.zeros((3 * len(vehicles), columns))
    for row, vehicle in enumerate(vehicles):
        if vehicle.shared is not None:
            shared[3 * row : 3 * row + 3] = vehicle.shared
    return shared @ shared.T + np.diag([variance for each in vehicles for variance in each.own_variances])


def choose(candidates: Sequence[Candidate], tracked: Expected, priors: Priors) -> Candidate | None:
    """Return the box that best continues a track, or None if no box clearly does.

    `tracked` is the track's prediction, or `priors.target` itself if there is no track. Likely teammates
    are left out. The track has no say in that: one that had slipped onto a teammate would vouch for itself.
    """
    gated = [column for column, candidate in enumerate(candidates) if tracked.gates(candidate)]
    if priors.trusted:  # the estimate carries on without a box, and would be thrown by a wrong one
        gated = [column for column in gated if _passes_score_gate(candidates[column], tracked)]
    if any(teammate.gates(candidates[column]) for teammate in priors.teammates for column in gated):
        teammate_probability = _teammate_probabilities(candidates, priors).sum(axis=0)
        starts_unsupported_track = tracked is priors.target and not priors.trusted
        limit = 1 - _SURE_PROBABILITY if starts_unsupported_track else 0.5
        gated = [column for column in gated if teammate_probability[column] < limit]
    if not gated:
        return None
    costs = {
        column: tracked.chi2(candidates[column]) - _CHI2_PER_SCORE * candidates[column].box.score
        for column in gated
    }
    best, *others = sorted(gated, key=lambda column: costs[column])
    if priors.trusted and others and costs[others[0]] - costs[best] < _MIN_LEAD_CHI2:
        return None
    return candidates[best]


def identify(
    candidates: Sequence[Candidate], priors: Priors, target: Detection | None
) -> dict[int, Candidate]:
    """Return the boxes that are surely teammates, by their places in the team.

    `target` is the target's box, if it was found. A box that touches it is left out.
    """
    matches = _evident_matches(candidates, priors)
    if matches is None:
        probabilities = assign(candidates, [priors.target, *priors.teammates])
        is_sure = probabilities[1:] >= _SURE_PROBABILITY
        if probabilities[0].sum() < 0.5:
            is_sure &= probabilities[0] <= _MOST_TARGET_PROBABILITY
        matches = [(row, column) for row, column in np.argwhere(is_sure).tolist()]
    teammates = {}
    for row, column in matches:
        member = priors.teammates[row].member
        candidate = candidates[column]
        if member is not None and (target is None or _are_apart(candidate.box, target)):
            teammates[member] = candidate
    return teammates


def _evident_matches(candidates: Sequence[Candidate], priors: Priors) -> list[tuple[int, int]] | None:
    """Return the row and the column of each teammate's sure match, or None if it takes `assign` to tell.

    In most frames no vehicle's gate holds two boxes, and no box is in two gates. Whichever other matches
    hold, adding one then costs no more than the `unshared_chi2` of them all and its own log determinant.
    """
    vehicles = [priors.target, *priors.teammates]
    gated = [
        (row, column)
        for row, vehicle in enumerate(vehicles)
        for column, candidate in enumerate(candidates)
        if vehicle.gates(candidate)
    ]
    if not len(gated) == len({row for row, _ in gated}) == len({column for _, column in gated}):
        return None
    most_chi2 = sum(vehicles[row].unshared_chi2(candidates[column]) for row, column in gated)
    matches = [(row - 1, column) for row, column in gated if row > 0]
    most_cost = _MATCH_GAIN - _SURE_GAIN
    is_sure = all(most_chi2 + priors.teammates[row].log_determinant <= most_cost for row, _ in matches)
    return matches if is_sure else None


def _teammate_probabilities(candidates: Sequence[Candidate], priors: Priors) -> Array:
    """Return the probability (teammates, candidates) of each match. The target competes for the boxes too."""
    return assign(candidates, [priors.target, *priors.teammates])[1:]


def _passes_score_gate(candidate: Candidate, tracked: Expected) -> bool:
    """Return whether a box is as near to the predicted direction as its score demands."""
    share = candidate.box.score / _FULL_GATE_SCORE
    if share >= 1:
        return True
    return tracked.direction_chi2(candidate.direction) <= max(GATE_CHI2 * share**2, _MIN_GATE_CHI2)


def _are_apart(one: Detection, other: Detection) -> bool:
    """Return whether two boxes' centres are further apart than their mean width."""
    return math.hypot(one.u - other.u, one.v - other.v) > (one.width + other.width) / 2
