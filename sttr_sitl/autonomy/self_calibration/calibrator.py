"""One observer's filter over the whole team's errors, run on the reports that reach it.

A *moment* is the messages of one camera period, from all observers. The filter is updated once for each.
"""

import bisect
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sttr_sitl.autonomy.messages import TARGET_SUBJECT, Mate, Message, Ray, Report
from sttr_sitl.autonomy.self_calibration.belief import Belief
from sttr_sitl.autonomy.self_calibration.settings import DataSheet
from sttr_sitl.autonomy.self_calibration.states import (
    CLOCK,
    POSITION,
    Cameras,
    ErrorModel,
    per_observer,
    position_rows,
)
from sttr_sitl.autonomy.self_calibration.update import Posterior, Sightings, carry_covariance, update
from sttr_sitl.core.geometry.frames import from_rotvec
from sttr_sitl.core.stamped import Array

LONGEST_WAIT_S = 1.5
"""The longest that a moment waits for late reports. A teammate silent for longer is not waited for."""
_KEPT_PER_OBSERVER = 256
"""How many of each observer's positions and message times are remembered. That is 4 s at 60 Hz."""
_MOMENT_SHARE = 0.9
"""A moment's length as a share of the camera period. It is under 1, so that it holds no camera twice."""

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
_REJECTION_MEMORY = 30
"""The number of recent sightings over which the rejected share is averaged."""
_MOST_REJECTED = 0.25
"""The rejected share above which the filter is taken to be wrong, and starts again. One camera on a wrong box
gives a sixth, and one observer's wrong correction a third or more."""


def apparent_width_m(width_m: float, heading: float, line_of_sight: Sequence[float]) -> float:
    """Return how wide a quadcopter with that `heading` (rad) looks along a line in the world frame."""
    aspect = math.atan2(line_of_sight[1], line_of_sight[0]) - heading
    return width_m * (1 + _DIAGONAL_GAIN * (abs(math.cos(aspect)) + abs(math.sin(aspect)) - 1))


class _Subject(NamedTuple):
    """What is known of the vehicle in one box. `Sightings` describes the fields."""

    member: int
    position: Array
    velocity: Array
    size_range_m: float
    sigmas: tuple[float, float, float]


class Calibrator:
    """Estimates the whole team's errors from the reports that reach one observer.

    Reports are uncorrected, so each observer's filter counts a sighting once, whatever the others believe.
    """

    def __init__(
        self, observer: int, team_size: int, sheet: DataSheet, width_m: float, period_s: float
    ) -> None:
        """`width_m` is a teammate's width seen from ahead, and `period_s` the camera's period."""
        self._team_size = team_size
        self._width_m = width_m
        self._model = ErrorModel(sheet, team_size)
        self._inbox = Inbox(period_s)
        self._prior = Belief(observer, np.zeros_like(self._model.variances), np.diag(self._model.variances))
        self.belief = self._prior
        self.target_sigma_m = math.inf
        """How well the rays last fixed the target relative to this observer, on the worst axis."""
        self.target_t = -math.inf
        """When they did."""
        self.restarts = 0
        """How often the filter has started again from the data sheet."""
        self._t: float | None = None
        self._last_seen_t: dict[tuple[int, int], float] = {}
        """When each observer last saw each subject."""
        self._linearised_positions: dict[int, Array] = {}
        """The observers' corrected positions at the last linearisation point."""
        self._jump_variances_m2 = [0.0] * team_size
        """The part of each observer's `jump_variance_m2` that is already in the covariance."""
        self._rejected_share = 0.0

    def update(self, t: float, messages: Iterable[Message], target_velocity: Array) -> None:
        """Take in the messages of the period at `t`, the observer's own among them, and renew `belief`.

        `target_velocity` (3,), in m/s, brings sightings from slightly different times together.
        """
        for message in messages:
            self._inbox.add(message, t)
        dt = 0.0 if self._t is None else t - self._t
        self._t = t
        mean, covariance = self._model.predict(self.belief.mean, self.belief.covariance, dt)
        for moment in self._inbox.moments(t):
            covariance = self._with_jumps(covariance, moment)
            sightings = self._sightings(moment, target_velocity)
            if sightings is None:
                continue
            posterior = self._correct(mean, covariance, sightings, moment[0].t)
            mean = posterior.mean
            covariance = posterior.covariance[:-3, :-3]
            self._count_rejections(posterior)
            self._note_target_fix(posterior, moment[0].t)
            if self._rejected_share > _MOST_REJECTED:
                mean = self._prior.mean
                covariance = self._prior.covariance
                self._restart()
        self.belief = Belief(self._prior.observer, mean, covariance)
        if self.belief.has_diverged:
            self.belief = self._prior
            self._restart()

    def _restart(self) -> None:
        """Forget what goes with a belief that has been dropped."""
        self._rejected_share = 0.0
        self._last_seen_t = {}
        self._linearised_positions = {}
        self.target_sigma_m = math.inf
        self.restarts += 1

    def _correct(self, mean: Array, covariance: Array, sightings: Sightings, t: float) -> Posterior:
        """Update with the sightings of the moment at `t`, carrying the covariance to each linearisation."""
        mates = [mate for member in range(self._team_size) if (mate := self._mate_at(member, t))]

        def corrected_positions(state: Array) -> dict[int, Array]:
            positions = {}
            for mate in mates:
                corrections = per_observer(state)[mate.observer]
                flown = np.multiply(mate.velocity, t - mate.t + corrections[CLOCK])
                positions[mate.observer] = corrections[POSITION] + mate.position + flown
            return positions

        def covariance_at(state: Array) -> Array:
            return carry_covariance(covariance, self._linearised_positions, corrected_positions(state))

        posterior = update(mean, covariance_at, sightings)
        self._linearised_positions = corrected_positions(posterior.linearised_at)
        return posterior

    def _mate_at(self, member: int, t: float) -> Mate | None:
        """Return where an observer said that it was at about `t`, or None if nothing is near enough."""
        mate = self._inbox.nearest(member, t)
        return mate if mate is not None and abs(mate.t - t) <= _LONGEST_CARRY_S else None

    def _count_rejections(self, posterior: Posterior) -> None:
        """Update the running average of the share of sightings that are rejected."""
        kept = (1 - 1 / _REJECTION_MEMORY) ** len(posterior.rejected)
        self._rejected_share = kept * self._rejected_share + (1 - kept) * posterior.rejected.mean()

    def _note_target_fix(self, posterior: Posterior, t: float) -> None:
        """Renew `target_sigma_m` from the covariance of the target's position less this observer's."""
        if posterior.fixes_target and t >= self.target_t:
            own = position_rows(self._prior.observer)
            rows = posterior.covariance[-3:] - posterior.covariance[own]
            relative_covariance = rows[:, -3:] - rows[:, own]
            variance_m2 = np.linalg.eigvalsh(relative_covariance)[-1]
            self.target_sigma_m = math.sqrt(variance_m2) if variance_m2 >= 0 else math.inf
            self.target_t = t

    def _with_jumps(self, covariance: Array, moment: Sequence[Message]) -> Array:
        """Return the covariance, widened by the GPS jumps that this moment is the first to report."""
        for message in moment:
            added_m2 = _report(message).jump_variance_m2 - self._jump_variances_m2[message.sender]
            if added_m2 > 0:
                self._jump_variances_m2[message.sender] += added_m2
                rows = position_rows(message.sender)
                covariance = covariance.copy()
                covariance[rows, rows] += added_m2
        return covariance

    def _sightings(self, moment: Sequence[Message], target_velocity: Array) -> Sightings | None:
        """Gather a moment's rays as arrays, leaving out those to teammates whose position is not known."""
        rays: list[Ray] = []
        senders: list[Message] = []
        subjects: list[_Subject] = []
        positions: list[Array] = []
        attitudes: list[Array] = []
        for message in moment:
            report = _report(message)
            position = np.add(message.mates[0].position, report.offset)
            world_from_camera = from_rotvec(np.array(report.attitude))
            for ray in report.rays:
                if ray.subject == TARGET_SUBJECT:
                    subject = self._target(message, ray, moved=target_velocity * (message.t - moment[0].t))
                elif mate := self._mate_at(ray.subject, message.t):
                    subject = self._teammate(message, ray, mate, camera_position=position)
                else:
                    continue
                rays.append(ray)
                senders.append(message)
                subjects.append(subject)
                positions.append(position)
                attitudes.append(world_from_camera)
        if not rays:
            return None
        return Sightings(
            observer=np.array([message.sender for message in senders]),
            subject=np.array([subject.member for subject in subjects]),
            of_target=np.array([ray.subject == TARGET_SUBJECT for ray in rays]),
            cameras=Cameras(
                position=np.array(positions),
                velocity=np.array([message.mates[0].velocity for message in senders]),
                world_from_camera=np.array(attitudes),
                rate=np.array([_report(message).rate for message in senders]),
                clock_s=np.array([_report(message).clock_s for message in senders]),
            ),
            direction=np.array([ray.direction for ray in rays]),
            subject_position=np.array([subject.position for subject in subjects]),
            subject_velocity=np.array([subject.velocity for subject in subjects]),
            size_range_m=np.array([subject.size_range_m for subject in subjects]),
            sigmas=np.array([subject.sigmas for subject in subjects]),
        )

    def _target(self, message: Message, ray: Ray, moved: Array) -> _Subject:
        """Describe the target, which has `moved` since the moment began. Its member and size are not used."""
        sigmas = self._sigmas(message, ray, mate=None)
        return _Subject(message.sender, position=moved, velocity=np.zeros(3), size_range_m=1.0, sigmas=sigmas)

    def _teammate(self, message: Message, ray: Ray, mate: Mate, camera_position: Array) -> _Subject:
        """Describe the teammate in a box, with its position carried to the message's time."""
        position = np.add(mate.position, np.multiply(mate.velocity, message.t - mate.t))
        width_m = apparent_width_m(self._width_m, mate.heading, (position - camera_position).tolist())
        return _Subject(
            member=ray.subject,
            position=position,
            velocity=np.array(mate.velocity),
            size_range_m=width_m / ray.span,
            sigmas=self._sigmas(message, ray, mate),
        )

    def _sigmas(self, message: Message, ray: Ray, mate: Mate | None) -> tuple[float, float, float]:
        """Return the σ of a ray's two directions (rad) and of its log size, and note that it was seen."""
        pair = message.sender, ray.subject
        last_t = self._last_seen_t.get(pair, -math.inf)
        self._last_seen_t[pair] = max(message.t, last_t)
        gap_s = max(abs(message.t - last_t), _LEAST_GAP_S)
        lasting = _DIRECTION_SIGMA_RAD * math.sqrt(max(1.0, _DIRECTION_MEMORY_S / gap_s))
        timing = _TIMING_SIGMA_S * math.hypot(*_report(message).rate)
        carry_error_m = 0.0 if mate is None else _ACCELERATION_M_S2 * (mate.t - message.t) ** 2 / 2
        direction = math.hypot(ray.sigma, lasting, timing, carry_error_m * ray.span / self._width_m)
        size = math.inf if mate is None else _SIZE_SIGMA * math.sqrt(max(1.0, _SIZE_MEMORY_S / gap_s))
        return direction, direction, size


class Inbox:
    """Sorts the team's messages into moments, and remembers where each observer said that it was.

    Messages may come late, twice or in any order.
    """

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._pending: list[Message] = []
        """The messages with a report that are in no moment yet, oldest first."""
        self._known_times: dict[int, deque[float]] = {}
        """The times of each sender's recent messages, by which a copy is recognised."""
        self._newest: dict[int, tuple[float, float]] = {}
        """The time of each sender's newest message, and when that arrived."""
        self._tracks: dict[int, list[Mate]] = {}

    def add(self, message: Message, now: float) -> None:
        """Take in a message that arrived at `now`, unless it is a copy, or stamped far in the future."""
        known_times = self._known_times.setdefault(message.sender, deque(maxlen=_KEPT_PER_OBSERVER))
        if message.t in known_times or message.t > now + LONGEST_WAIT_S:
            return
        known_times.append(message.t)
        newest = self._newest.get(message.sender, (-math.inf, now))
        self._newest[message.sender] = max(newest, (message.t, now))
        for mate in message.mates:
            track = self._tracks.setdefault(mate.observer, [])
            index = bisect.bisect_left(track, mate.t, key=lambda each: each.t)
            if index == len(track) or track[index].t != mate.t:
                track.insert(index, mate)
                del track[:-_KEPT_PER_OBSERVER]
        if message.report is not None:
            bisect.insort(self._pending, message, key=lambda each: (each.t, each.sender))

    def moments(self, now: float) -> Iterator[list[Message]]:
        """Take out, oldest first, each moment to which no more reports are likely to come."""
        live_times = (t for t, arrival_t in self._newest.values() if now - arrival_t <= LONGEST_WAIT_S)
        all_heard_t = min(live_times, default=now)
        complete_t = max(all_heard_t + self._period_s / 2, now - LONGEST_WAIT_S)
        while self._pending and self._pending[0].t <= complete_t:
            end_t = self._pending[0].t + _MOMENT_SHARE * self._period_s
            count = bisect.bisect_left(self._pending, end_t, key=lambda each: each.t)
            moment = self._pending[:count]
            del self._pending[:count]
            yield moment

    def nearest(self, observer: int, t: float) -> Mate | None:
        """Return that observer's position from the time nearest to `t`, or None if it was never heard of."""
        track = self._tracks.get(observer, [])
        index = bisect.bisect_left(track, t, key=lambda each: each.t)
        either_side = track[max(index - 1, 0) : index + 1]
        return min(either_side, key=lambda each: abs(each.t - t), default=None)


def _report(message: Message) -> Report:
    """Return the report of a message from a moment, all of which have one."""
    assert message.report is not None
    return message.report
