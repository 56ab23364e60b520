"""One observer's filter over the whole team's errors, run on the reports that reach it.

The errors change slowly. So the filter is updated for every camera period only while it has much to learn,
and otherwise a few times a second.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sttr_sitl.autonomy.messages import TARGET_SUBJECT, Mate, Message
from sttr_sitl.autonomy.self_calibration.belief import Belief
from sttr_sitl.autonomy.self_calibration.inbox import Batch, Inbox, ReportedRay, report_of
from sttr_sitl.autonomy.self_calibration.levelling import Levelling
from sttr_sitl.autonomy.self_calibration.rejections import Rejections
from sttr_sitl.autonomy.self_calibration.settings import DataSheet
from sttr_sitl.autonomy.self_calibration.states import (
    CLOCK,
    POSITION,
    Cameras,
    ErrorModel,
    per_observer,
    position_rows,
)
from sttr_sitl.autonomy.self_calibration.update import (
    Posterior,
    Sightings,
    carry_covariance,
    is_large_step,
    update,
)
from sttr_sitl.core.geometry.frames import from_rotvec
from sttr_sitl.core.geometry.vectors import largest_eigenvalue
from sttr_sitl.core.stamped import TIME_TOLERANCE_S, Array

_LONGEST_INTERVAL_S = 0.3
"""The longest time between updates. It is well within the time for which a box's error lasts."""
_MOST_DRIFT_M = 0.07
"""The most (σ) that a GPS may wander between updates. That is a quarter of what self-calibration leaves."""
_NEW_PAIR_S = 2.0
"""A camera that has not seen a vehicle for this long has news when it does, which is used at once."""

_DIRECTION_SIGMA_RAD = math.radians(0.15)
"""The lasting error in a box's direction, which comes from the background behind it."""
_DIRECTION_MEMORY_S = 0.5
"""How long that error lasts. Sightings that follow each other faster share one sighting's weight."""
_SIZE_SIGMA = 0.1
"""The lasting error in the logarithm of a box's width, which comes from the background and the aspect."""
_SIZE_MEMORY_S = 2.5
"""How long that error lasts, with the same effect on the weights."""
_LEAST_GAP_S = 1e-3
"""The shortest time between two sightings that is divided by."""
_TIMING_SIGMA_S = 0.004
"""How well a pose can be put at a frame's time, even with the clock offset known. It is one gyro sample."""
_ACCELERATION_M_S2 = 3.0
"""A teammate's usual acceleration in pursuit, which spoils a position carried over a lost message."""
_LONGEST_CARRY_S = 0.6
"""The longest that a teammate's position is carried. Past this, its error is over half a metre."""
_DIAGONAL_GAIN = 0.615
"""The share of a shipped airframe's width that is between its rotors' axes, and so grows along a diagonal."""


def apparent_width_m(width_m: float, heading: float, line_of_sight: Sequence[float]) -> float:
    """Return how wide a quadcopter with that `heading` (rad) looks along a line in the world frame."""
    aspect = math.atan2(line_of_sight[1], line_of_sight[0]) - heading
    return width_m * (1 + _DIAGONAL_GAIN * (abs(math.cos(aspect)) + abs(math.sin(aspect)) - 1))


class _Subject(NamedTuple):
    """What is known of the vehicle in one box. `Sightings` describes the fields."""

    member: int
    position: Sequence[float]
    velocity: Sequence[float]
    size_range_m: float
    sigmas: tuple[float, float, float]


class Calibrator:
    """Estimates the whole team's errors from the reports that reach one observer.

    Reports are uncorrected, so each observer's filter counts a sighting once, whatever the others believe.
    """

    def __init__(
        self,
        observer: int,
        team_size: int,
        sheet: DataSheet,
        width_m: float,
        period_s: float,
        *,
        target_width_m: float,
        pad_sigma_m: float,
    ) -> None:
        """`width_m` is a teammate's width seen from ahead, and `period_s` the camera's period."""
        self._target_width_m = target_width_m
        self._team_size = team_size
        self._width_m = width_m
        self._model = ErrorModel(sheet, team_size)
        self._levelling = Levelling(observer, pad_sigma_m, self._model.drift_m2_s)
        self._inbox = Inbox(period_s)
        self._batch = Batch()
        self._interval_s = min(_LONGEST_INTERVAL_S, _MOST_DRIFT_M**2 / self._model.drift_m2_s)
        self._is_settled = False
        """Whether the last update found the belief about right, so that the next one can wait."""
        self._prior = Belief(observer, np.zeros_like(self._model.variances), np.diag(self._model.variances))
        self.belief = self._prior
        self.target_sigma_m = math.inf
        """How well the rays last fixed the target relative to this observer, on the worst axis."""
        self.target_t = -math.inf
        """When they did."""
        self.restarts = 0
        """How often the filter has started again from the data sheet."""
        self._t: float | None = None
        """The time for which `belief` holds."""
        self._last_seen_t: dict[tuple[int, int], float] = {}
        """When each observer last saw each subject."""
        self._linearised_positions: dict[int, Array] = {}
        """The observers' corrected positions at the last linearisation point."""
        self._jump_variances_m2 = [0.0] * team_size
        """The part of each observer's `jump_variance_m2` that is already in the covariance."""
        self._rejections = Rejections()

    def update(self, t: float, messages: Sequence[Message], target_velocity: Array) -> None:
        """Take in the messages of the period at `t`, the observer's own among them, and renew `belief`.

        `target_velocity` (3,), in m/s, brings sightings from slightly different times together.
        """
        if self._levelling.hear(messages):
            self.belief = self._levelling.levelled(self.belief, t)
        for message in messages:
            self._inbox.add(message, t)
        for moment in self._inbox.moments(t):
            self._note_jumps(moment)
            self._batch.add(moment)
            if not self._is_settled or self._has_new_pair():
                self._renew(t, target_velocity)
        if self._t is None or t - self._t >= self._interval_s - TIME_TOLERANCE_S:
            self._renew(t, target_velocity)

    def _has_new_pair(self) -> bool:
        """Return whether the batch holds a ray from a camera to a vehicle that it has not seen lately."""
        stale_t = self._batch.t - _NEW_PAIR_S
        return any(self._last_seen_t.get(pair, -math.inf) < stale_t for pair in self._batch.pairs)

    def _renew(self, t: float, target_velocity: Array) -> None:
        """Bring the belief to the time `t`, and update it with the batch, which is then used up."""
        batch = self._batch
        self._batch = Batch()
        dt = 0.0 if self._t is None else t - self._t
        self._t = t
        mean, covariance = self._model.predict(self.belief.mean, self.belief.covariance, dt)
        sighted = self.belief.sighted
        if (sightings := self._sightings(batch, target_velocity)) is not None:
            posterior = self._correct(mean, covariance, sightings, batch.t)
            observers = sightings.observer.tolist()
            rejected = posterior.rejected.tolist()
            self._is_settled = not any(rejected) and not is_large_step(posterior.mean - mean)
            self._rejections.count(batch.t, observers, rejected)
            self._note_target_fix(posterior, batch.target_t)
            if len(sighted) < self._team_size - 1:
                own = (sightings.observer == self._prior.observer) & ~sightings.of_target
                sighted = sighted.union(sightings.subject[own & ~posterior.rejected].tolist())
            mean = posterior.mean
            covariance = posterior.covariance[:-3, :-3]
        self.belief = Belief(self._prior.observer, mean, covariance, sighted)
        if self._rejections.blame_the_filter or self.belief.has_diverged:
            self._restart(t)

    def _restart(self, t: float) -> None:
        """Drop the belief and all that goes with it, and start again from the data sheet and the pads."""
        self.belief = self._levelling.levelled(self._prior, t)
        self._is_settled = False
        self._rejections = Rejections()
        self._last_seen_t = {}
        self._linearised_positions = {}
        self.target_sigma_m = math.inf
        self.restarts += 1

    def _correct(self, mean: Array, covariance: Array, sightings: Sightings, t: float) -> Posterior:
        """Update with the sightings of the moment at `t`, carrying the covariance to each linearisation."""
        mates = [mate for member in range(self._team_size) if (mate := self._mate_at(member, t))]

        members = [mate.observer for mate in mates]
        velocities = np.array([mate.velocity for mate in mates]).reshape(-1, 3)
        reported = np.array([_carried(mate, t) for mate in mates]).reshape(-1, 3)

        def corrected_positions(state: Array) -> dict[int, Array]:
            corrections = per_observer(state)[members]
            positions = reported + corrections[:, POSITION] + velocities * corrections[:, CLOCK, None]
            return dict(zip(members, positions, strict=True))

        def covariance_at(state: Array) -> Array:
            return carry_covariance(covariance, self._linearised_positions, corrected_positions(state))

        posterior = update(mean, covariance_at, sightings)
        self._linearised_positions = corrected_positions(posterior.linearised_at)
        return posterior

    def _mate_at(self, member: int, t: float) -> Mate | None:
        """Return where an observer said that it was at about `t`, or None if nothing is near enough."""
        mate = self._inbox.nearest(member, t)
        return mate if mate is not None and abs(mate.t - t) <= _LONGEST_CARRY_S else None

    def _note_target_fix(self, posterior: Posterior, t: float) -> None:
        """Renew `target_sigma_m` from the covariance of the target's position less this observer's."""
        if posterior.fixes_target and t >= self.target_t:
            own = position_rows(self._prior.observer)
            rows = posterior.covariance[-3:] - posterior.covariance[own]
            relative_covariance = rows[:, -3:] - rows[:, own]
            variance_m2 = largest_eigenvalue(relative_covariance)
            self.target_sigma_m = math.sqrt(variance_m2) if variance_m2 >= 0 else math.inf
            self.target_t = t

    def _note_jumps(self, moment: Sequence[Message]) -> None:
        """Widen the belief by the GPS jumps that this moment is the first to report."""
        for message in moment:
            added_m2 = report_of(message).jump_variance_m2 - self._jump_variances_m2[message.sender]
            if added_m2 > 0:
                self._jump_variances_m2[message.sender] += added_m2
                rows = position_rows(message.sender)
                covariance = self.belief.covariance.copy()
                covariance[rows, rows] += added_m2
                self.belief = Belief(self.belief.observer, self.belief.mean, covariance, self.belief.sighted)
                self._batch = Batch()  # its rays are from before the jump
                self._is_settled = False

    def _sightings(self, batch: Batch, target_velocity: Array) -> Sightings | None:
        """Gather a batch's rays as arrays, leaving out those to teammates whose position is not known."""
        rays: list[ReportedRay] = []
        subjects: list[_Subject] = []
        for each in batch.rays:
            if each.ray.subject == TARGET_SUBJECT:
                subjects.append(self._target(each, batch, target_velocity))
            elif mate := self._mate_at(each.ray.subject, each.message.t):
                subjects.append(self._teammate(each, batch, mate))
            else:
                continue
            rays.append(each)
        if not rays:
            return None
        reports = [each.report for each in rays]
        senders = [each.message.mates[0] for each in rays]
        attitudes = {report.attitude for report in reports}
        rotations = {attitude: from_rotvec(np.array(attitude)) for attitude in attitudes}
        return Sightings(
            observer=np.array([each.message.sender for each in rays]),
            subject=np.array([subject.member for subject in subjects]),
            of_target=np.array([each.ray.subject == TARGET_SUBJECT for each in rays]),
            cameras=Cameras(
                position=np.add([sender.position for sender in senders], [each.offset for each in reports]),
                velocity=np.array([sender.velocity for sender in senders]),
                world_from_camera=np.array([rotations[report.attitude] for report in reports]),
                rate=np.array([report.rate for report in reports]),
                clock_s=np.array([report.clock_s for report in reports]),
            ),
            direction=np.array([each.ray.direction for each in rays]),
            subject_position=np.array([subject.position for subject in subjects]),
            subject_velocity=np.array([subject.velocity for subject in subjects]),
            size_range_m=np.array([subject.size_range_m for subject in subjects]),
            sigmas=np.array([subject.sigmas for subject in subjects]),
        )

    def _target(self, seen: ReportedRay, batch: Batch, velocity: Array) -> _Subject:
        """Describe the target by how far it has moved since its moment began."""
        return _Subject(
            member=seen.message.sender,
            position=(velocity * (seen.message.t - batch.target_t)).tolist(),
            velocity=(0.0, 0.0, 0.0),
            size_range_m=self._target_width_m / seen.ray.span,
            sigmas=self._sigmas(seen, batch, mate=None),
        )

    def _teammate(self, seen: ReportedRay, batch: Batch, mate: Mate) -> _Subject:
        """Describe the teammate in a box, with its position carried to the message's time."""
        position = _carried(mate, seen.message.t)
        sender = seen.message.mates[0]
        line_of_sight = position[0] - sender.px, position[1] - sender.py
        return _Subject(
            member=seen.ray.subject,
            position=position,
            velocity=mate.velocity,
            size_range_m=apparent_width_m(self._width_m, mate.heading, line_of_sight) / seen.ray.span,
            sigmas=self._sigmas(seen, batch, mate),
        )

    def _sigmas(self, seen: ReportedRay, batch: Batch, mate: Mate | None) -> tuple[float, float, float]:
        """Return the σ of a ray's two directions (rad) and of its log size, and note that it was seen."""
        t = seen.message.t
        last_t = self._last_seen_t.get(seen.pair, -math.inf)
        self._last_seen_t[seen.pair] = max(t, last_t)
        gap_s = max(abs(t - last_t), _LEAST_GAP_S)
        lasting = _DIRECTION_SIGMA_RAD * math.sqrt(max(1.0, _DIRECTION_MEMORY_S / gap_s))
        timing = _TIMING_SIGMA_S * math.hypot(*seen.report.rate)
        carry_error_m = 0.0 if mate is None else _ACCELERATION_M_S2 * (mate.t - t) ** 2 / 2
        drift_m = math.sqrt(self._model.drift_m2_s * max(batch.t - t, 0.0))
        misplaced = math.hypot(carry_error_m, drift_m) * seen.ray.span / self._width_m
        direction = math.hypot(seen.ray.sigma, lasting, timing, misplaced)
        size = math.inf if mate is None else _SIZE_SIGMA * math.sqrt(max(1.0, _SIZE_MEMORY_S / gap_s))
        return direction, direction, size


def _carried(mate: Mate, t: float) -> tuple[float, float, float]:
    """Return an observer's reported position, carried to the time `t` by its velocity."""
    dt = t - mate.t
    return mate.px + mate.vx * dt, mate.py + mate.vy * dt, mate.pz + mate.vz * dt
