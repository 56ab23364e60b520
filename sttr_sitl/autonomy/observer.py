"""One observer's whole program. Each camera period it senses and speaks, then listens and acts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sttr_sitl.autonomy.calibration_stage import CalibrationStage, as_camera
from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.consistency import is_consistent
from sttr_sitl.autonomy.estimation.node import Node
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.autonomy.messages.delay_line import DelayLine
from sttr_sitl.autonomy.output import Output
from sttr_sitl.autonomy.perception.association import locate
from sttr_sitl.autonomy.perception.networks import Networks
from sttr_sitl.autonomy.perception.pipeline import Perception, PerceptionResult
from sttr_sitl.autonomy.pilot import OwnState, Pilot
from sttr_sitl.autonomy.priors import Knowledge, PriorBuilder
from sttr_sitl.autonomy.pursuit.obstacles import obstacles_from
from sttr_sitl.autonomy.self_calibration.belief import Belief
from sttr_sitl.autonomy.self_calibration.states import CLOCK
from sttr_sitl.core.geometry.frames import heading
from sttr_sitl.core.stamped import Estimate, PoseError, Sensors

MAIN = ""
"""The radio channel of the estimator that steers. Each shadow's channel is its name."""
_GROUNDED_M = 1.0
"""With no land detector, a landing is over below this height."""


def channels(estimator: EstimatorSettings) -> dict[str, EstimatorSettings]:
    """The settings of the estimator on each radio channel."""
    return {MAIN: estimator} | {
        each: estimator.model_copy(update={"name": each}) for each in estimator.shadows
    }


class Observer:
    """Perception, self-calibration, the estimator and the pilot, in that order."""

    def __init__(self, name: str, config: OnboardConfig, networks: Networks | None) -> None:
        self._config, team, estimator = config, config.team, config.settings.estimator
        readout_s = config.settings.data_sheet.readout_s
        self._perception = Perception(
            name,
            config.camera,
            config.settings.camera,
            config.settings.perception,
            networks,
            readout_s,
            config.settings.calibrates,
        )
        self._calibration, self._priors = CalibrationStage(name, config), PriorBuilder(config)
        self._nodes = {
            channel: Node(name, team, each, wait_s=config.wait_s)
            for channel, each in channels(estimator).items()
        }
        self._pilot = Pilot(name, config)
        self._known = Knowledge(belief=self._calibration.belief)
        """As of the last wait for the radio that was over when the present frame came."""
        self._waiting: DelayLine[Knowledge] = DelayLine(config.wait_s)

    def sense(self, sensors: Sensors) -> dict[str, bytes]:
        """Look, and return what to broadcast on each channel."""
        t = self._t = sensors.t
        known = self._known = [self._known, *self._waiting.due(t)][-1]
        reported, sensors = (
            sensors.odometry,
            replace(sensors, odometry=self._calibration.smooth(sensors.odometry)),
        )
        if sensors.land:  # it may be landing because its own pose is lost, which would spoil its bearings
            sensors = replace(sensors, frame=None, sighting=None, candidates=())
        clock_s = 0.0 if known.belief is None else float(known.belief.own[CLOCK])
        percept = self._perception.process(sensors, lambda pose: self._priors.priors(pose, known), clock_s)
        self._percept, self._own, self._error = percept, *self._corrected(sensors, percept, known.belief)
        if self._error is not None:
            jumps = (reported.position - sensors.odometry.position) * (1 - 1 / len(self._config.team))
            self._error = replace(self._error, position=self._error.position + jumps)
        now = sensors.odometry.at(t)
        grounded = now.position[2] < _GROUNDED_M if sensors.on_ground is None else sensors.on_ground
        status = heading(now.world_from_body), bool(sensors.land and grounded)
        report = self._calibration.report(percept, now.position)
        return {
            channel: node.outgoing(
                t,
                now.position,
                now.velocity,
                self._own.measurement,
                *status,
                report if channel == MAIN else None,
            )
            for channel, node in self._nodes.items()
        }

    def act(self, heard: Mapping[str, Sequence[bytes]]) -> Output:
        """Take in what arrived on each channel since the last period, and decide what to fly."""
        t, percept, own, node = self._t, self._percept, self._own, self._nodes[MAIN]
        shadows = {channel: each.update(t, heard[channel]) for channel, each in self._nodes.items()}
        estimate = shadows.pop(MAIN)
        moving = estimate.velocity if estimate is not None and estimate.trusted else np.zeros(3)
        self._calibration.update(t, node.messages, moving)
        known = Knowledge(estimate, self._calibration.teammates(node.teammates), self._calibration.belief)
        if estimate is not None and estimate.trusted and not self._is_consistent(estimate, known):
            known = replace(known, estimate=replace(estimate, trusted=False))
        self._waiting.put(t, known)
        status, setpoint = self._pilot.fly(t, own, known, node.bearings.values())
        return Output(
            status.state,
            status.reason,
            setpoint,
            percept.detections,
            percept.sighting,
            own.measurement,
            known.estimate,
            shadows,
            own.odometry.at(t).position,
            self._error,
            () if setpoint is None else self._pilot.safety.gave_way,
        )

    def _corrected(
        self, sensors: Sensors, percept: PerceptionResult, belief: Belief | None
    ) -> tuple[OwnState, PoseError | None]:
        odometry, measurement, range_m, error = sensors.odometry, percept.measurement, np.inf, None
        if percept.sighting is not None:
            span = locate(percept.sighting.box, self._config.camera, percept.pose).span
            range_m = self._config.settings.perception.target_size_m / span
        if belief is not None:
            camera = as_camera(percept.pose)
            odometry, error = belief.odometry(odometry), belief.pose_error(camera)
            measurement = measurement and belief.measurement(measurement, camera, range_m)
        correction = odometry.position - sensors.odometry.position
        azimuth_error = 0.0 if error is None else float(error.pointing[0])
        own = OwnState(
            odometry,
            correction,
            azimuth_error,
            sensors.land,
            sensors.camera_on,
            measurement,
            range_m,
            percept.teammates.keys(),
            sensors.hold,
            sensors.on_ground,
        )
        return own, error

    def _is_consistent(self, estimate: Estimate, known: Knowledge) -> bool:
        t, standoff_m = self._t, self._config.settings.pursuit.standoff_m
        views, position = self._nodes[MAIN].agreeing_views, self._own.odometry.position
        teammates, sigma_m = obstacles_from(known.teammates.values(), t), self._calibration.target_sigma_m(t)
        return is_consistent(estimate, views, position, teammates, sigma_m, standoff_m)
