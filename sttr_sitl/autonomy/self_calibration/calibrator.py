"""One observer's filter over the whole team's errors, run on the reports that reach it."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sttr_sitl.autonomy.messages.message import TARGET_SUBJECT, Mate, Message, Ray
from sttr_sitl.autonomy.self_calibration.belief import Belief
from sttr_sitl.autonomy.self_calibration.cameras import Cameras
from sttr_sitl.autonomy.self_calibration.data_sheet import DataSheet
from sttr_sitl.autonomy.self_calibration.inbox import Inbox
from sttr_sitl.autonomy.self_calibration.sightings import Sightings
from sttr_sitl.autonomy.self_calibration.similarity import carry_covariance
from sttr_sitl.autonomy.self_calibration.states import (
    CLOCK,
    POSITION,
    ErrorModel,
    per_observer,
    position_rows,
)
from sttr_sitl.autonomy.self_calibration.update import Posterior, update
from sttr_sitl.core.geometry.frames import from_rotvec
from sttr_sitl.core.stamped import Array

_DIRECTION_SIGMA, _DIRECTION_MEMORY_S = math.radians(0.15), 0.5
_SIZE_SIGMA, _SIZE_MEMORY_S = 0.1, 2.5
"""A box's errors, and how long each lasts, since the background and the aspect change slowly. Sightings that
follow each other faster than that share one sighting's weight."""
_TIMING_SIGMA_S = 0.004
"""One gyro sample: how well a pose can be put at a frame's time, even with the clock offset known."""
_ACCELERATION_M_S2 = 3.0
"""A teammate's usual acceleration in pursuit, which spoils a position carried over a lost message."""
_STALEST_S = 0.6
"""Past this, that error is over half a metre."""
_DIAGONAL_GAIN = 0.615
"""How much of a shipped airframe's width is between its rotors' axes, and so grows along a diagonal."""
_REJECTION_MEMORY, _MOST_REJECTED = 30, 0.25
"""If over this share of about so many sightings is rejected, the filter is wrong, and starts again.
One camera on a wrong box gives a sixth, and one observer's wrong correction a third or more."""


def apparent_width_m(width_m: float, heading: float, line_of_sight: Sequence[float]) -> float:
    """How wide a quadcopter of that heading looks along a line in the world frame."""
    aspect = math.atan2(line_of_sight[1], line_of_sight[0]) - heading
    return width_m * (1 + _DIAGONAL_GAIN * (abs(math.cos(aspect)) + abs(math.sin(aspect)) - 1))


class Calibrator:
    """Reports are raw, so every observer's filter counts each sighting once, whatever the others believe."""

    def __init__(
        self, observer: int, team_size: int, sheet: DataSheet, width_m: float, period_s: float
    ) -> None:
        self._model, self._inbox, self._width_m = ErrorModel(sheet, team_size), Inbox(period_s), width_m
        self._prior = Belief(observer, np.zeros_like(self._model.variances), np.diag(self._model.variances))
        self.belief = self._prior
        self.target_sigma_m, self.target_t = math.inf, -math.inf
        """How well the rays last fixed the target relative to this observer, on the worst axis, and when."""
        self.restarts = 0
        self._t: float | None = None
        self._seen_t: dict[tuple[int, int], float] = {}
        self._places: dict[int, Array] = {}
        self._jump_variances = [0.0] * team_size
        self._rejected_share = 0.0

    def update(self, t: float, messages: Iterable[Message], target_velocity: Array) -> None:
        """Take in the messages of the period at `t`, the observer's own among them."""
        for message in messages:
            self._inbox.add(message, t)
        dt, self._t = 0.0 if self._t is None else t - self._t, t
        mean, covariance = self._model.predict(self.belief.mean, self.belief.covariance, dt)
        for moment in self._inbox.moments(t):
            covariance = self._with_jumps(covariance, moment)
            if (sightings := self._sightings(moment, target_velocity)) is None:
                continue
            posterior = self._correct(mean, covariance, sightings, moment[0].t)
            mean, covariance = posterior.mean, posterior.covariance[:-3, :-3]
            self._note(posterior, moment[0].t)
            if self._rejected_share > _MOST_REJECTED:
                mean, covariance = self._prior.mean, self._prior.covariance
                self._rejected_share, self._seen_t, self.target_sigma_m = 0.0, {}, math.inf
                self._places = {}
                self.restarts += 1
        self.belief = Belief(self._prior.observer, mean, covariance)

    def _correct(self, mean: Array, covariance: Array, sightings: Sightings, t: float) -> Posterior:
        mates = [mate for member in range(len(per_observer(mean))) if (mate := self._position_at(member, t))]

        def places(state: Array) -> dict[int, Array]:
            return {
                mate.observer: own[POSITION]
                + mate.position
                + np.multiply(mate.velocity, t - mate.t + own[CLOCK])
                for mate, own in ((mate, per_observer(state)[mate.observer]) for mate in mates)
            }

        posterior = update(
            mean, lambda state: carry_covariance(covariance, self._places, places(state)), sightings
        )
        self._places = places(posterior.linearised_at)
        return posterior

    def _position_at(self, member: int, t: float) -> Mate | None:
        mate = self._inbox.nearest(member, t)
        return mate if mate is not None and abs(mate.t - t) <= _STALEST_S else None

    def _note(self, posterior: Posterior, t: float) -> None:
        kept = (1 - 1 / _REJECTION_MEMORY) ** len(posterior.rejected)
        self._rejected_share = kept * self._rejected_share + (1 - kept) * posterior.rejected.mean()
        if posterior.fixes_target and t >= self.target_t:
            own = position_rows(self._prior.observer)
            rows = posterior.covariance[-3:] - posterior.covariance[own]
            self.target_sigma_m, self.target_t = (
                math.sqrt(np.linalg.eigvalsh(rows[:, -3:] - rows[:, own])[-1]),
                t,
            )

    def _with_jumps(self, covariance: Array, moment: Sequence[Message]) -> Array:
        for message in moment:
            assert message.report is not None
            if (added := message.report.jump_variance_m2 - self._jump_variances[message.sender]) > 0:
                self._jump_variances[message.sender] += added
                own = position_rows(message.sender)
                covariance = covariance.copy()
                covariance[own, own] += added
        return covariance

    def _sightings(self, moment: Sequence[Message], target_velocity: Array) -> Sightings | None:
        rows = []
        for message in moment:
            assert message.report is not None
            report, own = message.report, message.mates[0]
            position = np.add(own.position, report.offset)
            camera = (
                position,
                own.velocity,
                from_rotvec(np.array(report.attitude)),
                report.rate,
                report.clock_s,
            )
            for ray in report.rays:
                if ray.subject == TARGET_SUBJECT:
                    moved = target_velocity * (message.t - moment[0].t)
                    subject = message.sender, True, moved, np.zeros(3), 1.0, self._sigmas(message, ray, None)
                elif mate := self._position_at(ray.subject, message.t):
                    place = np.add(mate.position, np.multiply(mate.velocity, message.t - mate.t))
                    range_m = (
                        apparent_width_m(self._width_m, mate.heading, (place - position).tolist()) / ray.span
                    )
                    sigmas = self._sigmas(message, ray, mate)
                    subject = ray.subject, False, place, np.array(mate.velocity), range_m, sigmas
                else:
                    continue
                rows.append((message.sender, ray.direction, *subject, *camera))
        if not rows:
            return None
        observer, direction, index, of_target, *columns = map(np.array, zip(*rows, strict=True))
        return Sightings(observer, index, of_target, Cameras(*columns[4:]), direction, *columns[:4])

    def _sigmas(self, message: Message, ray: Ray, mate: Mate | None) -> tuple[float, float, float]:
        """Of the ray's two directions and its size."""
        assert message.report is not None
        link = message.sender, ray.subject
        last_t = self._seen_t.get(link, -math.inf)
        self._seen_t[link], gap_s = max(message.t, last_t), max(abs(message.t - last_t), 1e-3)
        lasting = _DIRECTION_SIGMA * math.sqrt(max(1.0, _DIRECTION_MEMORY_S / gap_s))
        carried_m = 0.0 if mate is None else _ACCELERATION_M_S2 * (mate.t - message.t) ** 2 / 2
        timing = _TIMING_SIGMA_S * math.hypot(*message.report.rate)
        sigma = math.hypot(ray.sigma, lasting, timing, carried_m * ray.span / self._width_m)
        return (
            sigma,
            sigma,
            math.inf if mate is None else _SIZE_SIGMA * math.sqrt(max(1.0, _SIZE_MEMORY_S / gap_s)),
        )
