"""Joins a team's recordings and the target's log into steps, as a simulator would have given them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sttr_sitl.autonomy.observer import Output
from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.core.stamped import Array, Estimate, Odometry, Sensors
from sttr_sitl.onboard.log import OnboardPeriod
from sttr_sitl.results.step import CAMERAS_ON, Step
from sttr_sitl.sim.radio import Packet
from sttr_sitl.sim.truth import TARGET, TrueState, TrueView
from sttr_sitl.tools.score.timing import PhaseTimes, TimedVehicle

_LEVEL = np.eye(3)
"""The attitude of the target, whose log gives none, and of an observer before its first period."""
_UNKNOWN = TrueState(np.full(3, math.nan), np.full(3, math.nan), _LEVEL)
_OLDEST_PERIODS = 0.9
"""A step takes a frame from up to so many periods before it. At 1, frames in step could stay a step late."""


@dataclass(frozen=True)
class JoinedFlight:
    """A real flight on the run's clock, but for what is still to be read from its recordings."""

    names: Sequence[str]
    """Every observer of the team, with those that have no recording."""
    team: Sequence[TimedVehicle]
    times: Array
    """The steps' times (n,), a period apart."""
    period_s: float
    phases: PhaseTimes
    target: Array
    """The target's logged position and velocity (n, 6), or NaN."""
    frame_offset_m: Array
    """What must be added to a logged position, (3,), to give it in the team's frame."""
    packets: Mapping[int, Sequence[Packet]]

    def steps(self) -> Iterator[Step]:
        """Yield each step. An observer's true pose in it is the one that it recorded for itself."""
        readers = {each.name: _PeriodReader(each, self.period_s) for each in self.team}
        motions = {each.name: each.motion(self.times) for each in self.team}
        attitudes = dict.fromkeys(readers, _LEVEL)
        for index, t in enumerate(self.times.tolist()):
            periods = {name: period for name, reader in readers.items() if (period := reader.take(t))}
            attitudes |= {name: each.sensors.odometry.world_from_body for name, each in periods.items()}
            truth = dict.fromkeys(self.names, _UNKNOWN)
            truth |= {name: _state(each[index], attitudes[name]) for name, each in motions.items()}
            target = truth[TARGET] = _state(self.target[index], _LEVEL)
            phase = self.phases.at(t)
            for_team = replace(target, position=target.position + self.frame_offset_m)
            latencies_s = {name: each.health.latency_s for name, each in periods.items()}
            looking = periods if phase in CAMERAS_ON else {}
            yield Step(
                t=t,
                phase=phase,
                truth=truth,
                sensors={name: each.sensors for name, each in periods.items()},
                outputs={name: _carried(each.output, each.sensors, t) for name, each in periods.items()},
                packets=tuple(self.packets.get(index, ())),
                navigation={TARGET: Odometry(t, target.position, target.velocity, _LEVEL)},
                views={name: _view(each, for_team, t) for name, each in looking.items()},
                latencies_s={name: each for name, each in latencies_s.items() if each is not None},
            )


class _PeriodReader:
    """Gives one vehicle's periods to the steps, on the run's clock and under its name in the results."""

    def __init__(self, vehicle: TimedVehicle, period_s: float) -> None:
        self._vehicle = vehicle
        self._period_s = period_s
        self._periods = vehicle.recording.log.periods(pixels=False)
        self._index = 0

    def take(self, t: float) -> OnboardPeriod | None:
        """Return the oldest unused period from most of a period before `t` to half a period after it.

        A window of only one period would give some steps two periods and others none, whenever a camera's
        frames come at about its edge.
        """
        times = self._vehicle.times
        while self._index < len(times) and times[self._index] < t + self._period_s / 2:
            period = next(self._periods, None)
            own_t = times[self._index]
            self._index += 1
            if period is not None and own_t > t - _OLDEST_PERIODS * self._period_s:
                return _retimed(period, self._vehicle.name, own_t - period.sensors.t)
        return None


def _retimed(period: OnboardPeriod, name: str, shift_s: float) -> OnboardPeriod:
    sensors = period.sensors
    measurement = period.output.measurement
    sensors = replace(
        sensors,
        t=sensors.t + shift_s,
        odometry=replace(sensors.odometry, t=sensors.odometry.t + shift_s),
        gyro=replace(sensors.gyro, times=sensors.gyro.times + shift_s),
        frame=sensors.frame and replace(sensors.frame, t=sensors.frame.t + shift_s),
    )
    measurement = measurement and replace(measurement, t=measurement.t + shift_s, observer=name)
    return replace(period, sensors=sensors, output=replace(period.output, measurement=measurement))


def _carried(output: Output, sensors: Sensors, t: float) -> Output:
    """Return an output with its own position and its estimates carried from its frame's time to `t`."""
    ahead_s = t - sensors.t

    def carry(estimate: Estimate | None) -> Estimate | None:
        return estimate and replace(estimate, t=t, position=estimate.position + ahead_s * estimate.velocity)

    return replace(
        output,
        estimate=carry(output.estimate),
        shadows={name: carry(each) for name, each in output.shadows.items()},
        position=None if output.position is None else output.position + ahead_s * sensors.odometry.velocity,
    )


def _view(period: OnboardPeriod, target: TrueState, t: float) -> TrueView:
    """Return where the logged target was before the camera, by the pose that the observer recorded."""
    sensors = period.sensors
    output = period.output
    world_from_camera = sensors.odometry.world_from_body @ sensors.body_from_camera
    if output.pose_error is not None:
        azimuth, elevation = output.pose_error.pointing.tolist()
        world_from_camera = from_euler(0, 0, -azimuth) @ world_from_camera @ from_euler(-elevation, 0, 0)
    position = sensors.odometry.at(sensors.t).position if output.position is None else output.position
    to_target = target.position + (sensors.t - t) * target.velocity - position
    return TrueView(world_from_camera, {TARGET: to_target @ world_from_camera})


def _state(motion: Array, world_from_body: Array) -> TrueState:
    return TrueState(motion[:3], motion[3:], world_from_body)
