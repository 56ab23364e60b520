"""One observer's whole program, from a camera frame to a velocity setpoint.

    sensors ─▶ perception ─▶ self-calibration ─▶ estimator ─▶ mission ─▶ safety filter ─▶ setpoint
                                    ▲                ▲
                                    └──── radio ─────┘

Each camera period has two halves. `Observer.sense` goes from the sensors to the messages to broadcast. The
caller then listens to the radio, and `Observer.act` goes from what it heard to the setpoint. The simulator,
a replay and the onboard program all call these two, and `Observer.obey` when an operator's order arrives.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sttr_sitl.autonomy.calibration_stage import CalibrationStage
from sttr_sitl.autonomy.config import MissionEnd, OnboardConfig
from sttr_sitl.autonomy.estimation.node import DelayLine, Node
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.autonomy.estimation.trust import MIN_OBSERVABILITY
from sttr_sitl.autonomy.knowledge import (
    Knowledge,
    PriorBuilder,
    Probation,
    fits_sizes,
    is_certain,
    is_clear_of,
    is_plausible,
)
from sttr_sitl.autonomy.messages import TARGET_SUBJECT
from sttr_sitl.autonomy.perception.association import span_of
from sttr_sitl.autonomy.perception.networks import Networks
from sttr_sitl.autonomy.perception.pipeline import Perception, PerceptionResult
from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.autonomy.pursuit.obstacles import obstacles_from
from sttr_sitl.autonomy.pursuit.orders import Order, OrderKind, StandingOrders
from sttr_sitl.autonomy.pursuit.own_state import OwnState
from sttr_sitl.autonomy.pursuit.pilot import Pilot
from sttr_sitl.autonomy.pursuit.safety import SafetyLimit
from sttr_sitl.autonomy.self_calibration.rate_leak import without_leak
from sttr_sitl.core.geometry.frames import heading
from sttr_sitl.core.stamped import (
    Array,
    Detection,
    Estimate,
    Measurement,
    PoseError,
    Sensors,
    Setpoint,
    Sighting,
)

MAIN = ""
"""The radio channel of the estimator that steers. Each shadow estimator's channel is its name."""
_LANDED_BELOW_M = 1.0
"""With no land detector, a landing is over below this height, which is well under the default floor."""


@dataclass(frozen=True)
class Output:
    """What an observer saw, believed and did in one camera period."""

    state: MissionState
    reason: str
    """Why it entered that state: a `StateReason`, or the cause that came with an order to hold."""
    setpoint: Setpoint | None
    """What the autopilot is to fly. None once the autopilot is to land the vehicle."""
    detections: tuple[Detection, ...] = ()
    """Every box that the detector returned, the rejected ones too."""
    sighting: Sighting | None = None
    """The box that it took for the target."""
    measurement: Measurement | None = None
    """The bearing of that box, after its corrections."""
    estimate: Estimate | None = None
    """The estimate that it steers by."""
    shadows: Mapping[str, Estimate | None] = field(default_factory=dict)
    """The estimates of the estimators that only watch, by name."""
    position: Array | None = None
    """Its own position (3,) after its corrections, in the frame of its estimates."""
    pose_error: PoseError | None = None
    """What it takes its errors to be. None if it takes its pose as exact."""
    gave_way: tuple[SafetyLimit, ...] = ()
    """The limits that the safety filter could not keep."""


@dataclass(frozen=True)
class _Sensed:
    """What the first half of a camera period hands to the second."""

    t: float
    percept: PerceptionResult
    own: OwnState
    pose_error: PoseError | None


def channels(estimator: EstimatorSettings) -> dict[str, EstimatorSettings]:
    """Return the settings of the estimator on each radio channel: the one that steers, then its shadows."""
    shadows = {name: estimator.model_copy(update={"name": name}) for name in estimator.shadows}
    return {MAIN: estimator} | shadows


class Observer:
    """One camera drone's perception, self-calibration, estimators and pilot.

    `networks` are the detector and the flow network, or None when perception is synthetic.
    """

    def __init__(self, name: str, config: OnboardConfig, networks: Networks | None) -> None:
        settings = config.settings
        self._config = config
        self._perception = Perception(
            name,
            config.camera,
            settings.camera,
            settings.perception,
            networks,
            readout_s=settings.data_sheet.readout_s,
            find_teammates=settings.calibrates,
        )
        self._calibration = CalibrationStage(name, config)
        self._estimators = {
            channel: Node(name, config.team, estimator, wait_s=config.wait_s)
            for channel, estimator in channels(settings.estimator).items()
        }
        self._pilot = Pilot(name, config)
        self._priors = PriorBuilder(config)
        self._probation = Probation()
        self._known = Knowledge(belief=self._calibration.belief)
        """What it knew after the last wait for the radio that was over when the present frame came."""
        self._not_yet_known: DelayLine[Knowledge] = DelayLine(config.wait_s)
        """The results of later waits. A wait can outlast a camera period."""
        self._sensed: _Sensed | None = None
        self._size_ranges_m: dict[str, float] = {}
        """Each camera's last range from the size of its box. Only a team that calibrates sends sizes."""
        self._orders = StandingOrders()
        self._is_leaving = False
        """Whether it has left the formation, to fly home or to land."""

    def obey(self, order: Order) -> None:
        """Take an operator's order, which acts from the next call of `sense`."""
        self._orders.take(order.kind)
        if order.kind == OrderKind.CUE:
            assert order.cue is not None, "an order of this kind comes with a cue"
            self._priors = PriorBuilder(replace(self._config, cue=order.cue))
            self._pilot.take_cue(order.cue)

    def sense(self, sensors: Sensors) -> dict[str, bytes]:
        """Find the target in this period's frame, and return the message to broadcast on each channel."""
        ends_in_place = self._config.settings.mission.end == MissionEnd.LAND and not self._orders.go_home
        if self._orders.land or (sensors.pursuit_over and ends_in_place):
            sensors = replace(sensors, land=True)
        for known in self._not_yet_known.due(sensors.t):
            self._known = known
        odometry = self._calibration.without_jumps(sensors.odometry)
        jump_free = sensors if odometry is sensors.odometry else replace(sensors, odometry=odometry)
        percept = self._perceive(jump_free)
        gps_jumps = sensors.odometry.position - jump_free.odometry.position
        self._sensed = self._correct(jump_free, percept, gps_jumps)
        return self._messages(jump_free, self._sensed)

    def act(self, heard: Mapping[str, Sequence[bytes]]) -> Output:
        """Take in the messages that arrived on each channel since the last period, and decide what to fly."""
        sensed = self._sensed
        assert sensed is not None, "each period calls `sense` before `act`"
        t = sensed.t
        estimates = {channel: node.update(t, heard[channel]) for channel, node in self._estimators.items()}
        self._note_size_ranges()
        known = self._learn(sensed, estimates.pop(MAIN))
        self._not_yet_known.put(t, known)
        decision = self._pilot.fly(
            t,
            sensed.own,
            estimate=known.estimate,
            teammates=known.teammates,
            teammate_bearings=self._estimators[MAIN].bearings.values(),
            teammate_ranges_m=self._size_ranges_m,
            crossing=known.crossing,
        )
        self._is_leaving |= decision.status.state in (MissionState.RETURN, MissionState.LAND)
        return Output(
            state=decision.status.state,
            reason=decision.status.reason,
            setpoint=decision.setpoint,
            detections=sensed.percept.detections,
            sighting=sensed.percept.sighting,
            measurement=sensed.own.measurement,
            estimate=known.estimate,
            shadows=estimates,
            position=sensed.own.odometry.at(t).position,
            pose_error=sensed.pose_error,
            gave_way=decision.gave_way,
        )

    def _perceive(self, sensors: Sensors) -> PerceptionResult:
        """Look for the target and the teammates where they are expected, and measure the target's bearing."""
        if sensors.land:  # It may be landing because its own pose is lost, which would spoil its bearings.
            sensors = replace(sensors, frame=None, sighting=None, candidates=())
        known = self._known
        return self._perception.process(
            sensors, lambda pose: self._priors.priors(pose, known), known.clock_offset_s
        )

    def _correct(self, sensors: Sensors, percept: PerceptionResult, gps_jumps: Array) -> _Sensed:
        """Apply what self-calibration has learnt so far to the observer's pose and to its bearing."""
        range_m = self._range_from_size_m(percept)
        corrected = self._calibration.correct(
            self._known.belief, sensors.odometry, percept, range_m=range_m, gps_jumps=gps_jumps
        )
        error = corrected.pose_error
        measurement = corrected.measurement
        if measurement is not None and self._known.belief is not None:
            measurement = without_leak(measurement, percept.pose, self._known.belief)
        own = OwnState(
            odometry=corrected.odometry,
            correction=corrected.odometry.position - sensors.odometry.position,
            azimuth_error=0.0 if error is None else float(error.pointing[0]),
            land=sensors.land,
            camera_on=sensors.camera_on,
            measurement=measurement,
            range_m=range_m,
            teammates_seen=percept.teammates.keys(),
            hold=sensors.hold,
            on_ground=sensors.on_ground,
            battery=sensors.battery,
            gps_lost=sensors.gps_lost,
            go_home=sensors.pursuit_over or self._orders.go_home,
            ordered_to_hold=self._orders.hold and not sensors.pursuit_over,
        )
        return _Sensed(t=sensors.t, percept=percept, own=own, pose_error=error)

    def _range_from_size_m(self, percept: PerceptionResult) -> float:
        """Return the target's distance as the width of its box suggests, or infinity if it was not seen."""
        if percept.sighting is None:
            return math.inf
        span = span_of(percept.sighting.box, self._config.camera)
        return self._config.settings.perception.target_size_m / span

    def _note_size_ranges(self) -> None:
        """Note each camera's distance from the target, as the width of its box in this period suggests."""
        for message in self._estimators[MAIN].messages:
            for ray in message.report.rays if message.report else ():
                if ray.subject == TARGET_SUBJECT:
                    range_m = self._config.settings.perception.target_size_m / ray.span
                    self._size_ranges_m[self._config.team[message.sender]] = range_m

    def _messages(self, sensors: Sensors, sensed: _Sensed) -> dict[str, bytes]:
        """Return each channel's message. The position in it is uncorrected: each listener corrects it."""
        now = sensors.odometry.at(sensed.t)
        on_ground = now.position[2] < _LANDED_BELOW_M if sensors.on_ground is None else sensors.on_ground
        report = self._calibration.report(sensed.percept, now.position)
        return {
            channel: node.outgoing(
                sensed.t,
                now.position,
                now.velocity,
                sensed.own.measurement,
                heading=heading(now.world_from_body),
                landed=bool((sensors.land or self._is_leaving) and on_ground),
                leaving=self._is_leaving,
                on_pad=bool(sensors.on_ground) and not (sensors.land or self._is_leaving),
                report=report if channel == MAIN else None,
            )
            for channel, node in self._estimators.items()
        }

    def _learn(self, sensed: _Sensed, estimate: Estimate | None) -> Knowledge:
        """Calibrate by this period's messages, and stop trusting an estimate that cannot be the target."""
        t = sensed.t
        node = self._estimators[MAIN]
        trusted = estimate if estimate is not None and estimate.trusted else None
        self._calibration.update(t, node.messages, np.zeros(3) if trusted is None else trusted.velocity)
        teammates = self._calibration.correct_teammates(node.teammates)
        crossing = None
        if estimate is not None and not self._probation.passes(estimate, node.agreeing_views):
            estimate = replace(estimate, trusted=False)
        if estimate is not None and (estimate.trusted or estimate.observability >= MIN_OBSERVABILITY):
            obstacles = obstacles_from(teammates.values(), t)
            if not is_plausible(
                estimate,
                views=node.agreeing_views,
                own_position=sensed.own.odometry.position,
                teammates=obstacles,
            ):
                estimate = replace(estimate, trusted=False)
            elif not (estimate.trusted and is_certain(self._calibration.target_sigma_m(t), self._config)):
                estimate = replace(estimate, trusted=False)
                ranges_m = [
                    self._size_ranges_m.get(self._config.team[view.observer]) for view in node.agreeing_views
                ]
                if is_clear_of(estimate, obstacles) and fits_sizes(estimate, node.agreeing_views, ranges_m):
                    crossing = estimate
        return Knowledge(
            estimate=estimate,
            teammates=teammates,
            belief=self._calibration.belief,
            crossing=crossing,
            expected=self._pilot.expected_position,
        )
