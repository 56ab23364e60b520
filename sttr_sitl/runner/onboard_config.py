"""What the observers are told before a flight."""

import math

import numpy as np

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.airframes import true_airframes
from sttr_sitl.sim.paths import target_path
from sttr_sitl.sim.seeds import Stream, generator

_STEEPEST_CUE_ERROR = math.radians(15)
"""A cue's error is mostly horizontal."""


def onboard_config(scenario: Scenario, cue: Array | None = None) -> OnboardConfig:
    """All that an observer is told. The cue is drawn from the seed, unless a recorded one is given."""
    if cue is None:
        rng = generator(scenario.seed, Stream.CUE)
        turn, slope = rng.uniform(0, math.tau), rng.uniform(-_STEEPEST_CUE_ERROR, _STEEPEST_CUE_ERROR)
        error = np.array(
            [math.cos(slope) * math.cos(turn), math.cos(slope) * math.sin(turn), math.sin(slope)]
        )
        cue = start_of(scenario) + scenario.target.cue_error_m * error
    cue_sigma_m = scenario.pursuit.cue_sigma_m
    return OnboardConfig(
        team=scenario.observers.names,
        cue=cue,
        cue_sigma_m=scenario.target.cue_error_m if cue_sigma_m is None else cue_sigma_m,
        camera=scenario.camera.model(),
        mount=scenario.camera,
        perception=scenario.perception,
        estimator=scenario.estimator,
        pursuit=scenario.pursuit,
        safety=scenario.safety,
        data_sheet=scenario.data_sheet,
        calibrates=scenario.calibrates,
        teammate_width_m=scenario.self_calibration.airframe_width_m
        or true_airframes(scenario)["obs0"].width_m,
        wait_s=scenario.network.wait_s,
        latency_s=scenario.latency_periods / scenario.camera.rate_hz,
    )


def start_of(scenario: Scenario) -> Array:
    """Where the target's path begins."""
    return target_path(scenario.target, scenario.seed).positions(np.zeros(1))[0]
