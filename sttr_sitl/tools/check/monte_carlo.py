"""Runs the real estimators and radio along a nominal flight, on synthetic sightings and sensor errors."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.core.stamped import Gyro
from sttr_sitl.results.metrics import Metrics
from sttr_sitl.results.step import Step
from sttr_sitl.results.trace import TraceBuilder
from sttr_sitl.runner.team import Team
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.builtin.navigation import Navigation
from sttr_sitl.sim.instruments import Instruments
from sttr_sitl.sim.seeds import Stream, generator
from sttr_sitl.sim.world import Snapshot
from sttr_sitl.tools.check.nominal import NominalStep

_GYRO_SAMPLES = 8
"""A period. At 5 Hz they are 25 ms apart, which perception does not take for a gap."""


def snapshots(moments: Sequence[NominalStep], scenario: Scenario) -> list[Snapshot]:
    """Each moment with its cameras' mounts, and gyros that read the mean rate of the period before it."""
    names = scenario.observers.names
    attitudes = np.array([[moment.truth[name].world_from_body for name in names] for moment in moments])
    turns = np.concatenate([attitudes[:1], attitudes[:-1]]).swapaxes(2, 3) @ attitudes
    rates = Rotation.from_matrix(turns.reshape(-1, 3, 3)).as_rotvec() * scenario.camera.rate_hz
    ages = np.arange(_GYRO_SAMPLES)[::-1] / _GYRO_SAMPLES / scenario.camera.rate_hz
    samples = rates.reshape(len(moments), -1, 1, 3).repeat(_GYRO_SAMPLES, axis=2)
    return [
        Snapshot(
            moment.t,
            moment.truth,
            {name: Gyro(moment.t - ages, rate) for name, rate in zip(names, each, strict=True)},
            {name: scenario.camera.body_from_camera(moment.truth[name].world_from_body) for name in names},
            {},
        )
        for moment, each in zip(moments, samples, strict=True)
    ]


def simulate_estimation(
    scenario: Scenario, config: OnboardConfig, moments: Sequence[NominalStep], views: Sequence[Snapshot]
) -> Metrics:
    """One draw of the noise, from the scenario's seed. The observers' setpoints are not flown."""
    names = scenario.observers.names
    period_s = 1 / scenario.camera.rate_hz
    team = Team(scenario, config)
    trace = TraceBuilder(scenario)
    instruments = Instruments(scenario, config.camera)
    navigation = {
        name: Navigation(period_s, generator(scenario.seed, Stream.NAVIGATION, index))
        for index, name in enumerate(names)
    }
    for moment, view in zip(moments, views, strict=True):
        t = moment.t
        truth = moment.truth
        reported = {}
        instruments.step(moment.faults)
        for name, each in navigation.items():
            each.gps_error = instruments.gps_errors()[name]
            reported[name] = instruments.navigation(name, each.estimate(t, truth[name]))
        sensors, seen = instruments.read(view, reported, cameras=True)
        outputs, packets = team.step(t, moment.phase, sensors, truth)
        trace.add(Step(t, moment.phase, truth, sensors, outputs, packets, reported, seen), math.nan)
    return Metrics(trace.finish(), scenario, config.camera)
