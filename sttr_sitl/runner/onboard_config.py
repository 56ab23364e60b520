"""What the observers are told before a flight."""

import math

import numpy as np

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.pursuit.obstacles import MARGIN_SIGMAS
from sttr_sitl.autonomy.pursuit.settings import SafetySettings
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.site import SiteMap
from sttr_sitl.sim.paths import target_path
from sttr_sitl.sim.seeds import Stream, generator
from sttr_sitl.sim.survey import surveyed_obstacles
from sttr_sitl.sim.truth import true_airframes


def onboard_config(
    scenario: Scenario, cue: Array | None = None, camera: Camera | None = None
) -> OnboardConfig:
    """Return all that an observer is told. A replay gives the `cue` and the lens model that it recorded."""
    settings = scenario.as_told(
        fly_out=scenario.observers.pads_m is not None,
        cue_sigma_m=scenario.target.cue_error_m,
        airframe_width_m=true_airframes(scenario)["obs0"].width_m,
    )
    return OnboardConfig(
        settings=settings.model_copy(update={"safety": told_safety(scenario)}),
        team=scenario.observers.names,
        cue=_draw_cue(scenario) if cue is None else cue,
        camera=camera or scenario.camera.model(),
        wait_s=scenario.network.wait_s,
        latency_s=scenario.latency_periods / scenario.camera.rate_hz,
    )


def told_safety(scenario: Scenario) -> SafetySettings:
    """Return the `safety` section as the observers get it, where a map has become keep-out volumes.

    The surveyed volumes follow the user's own, each grown by a margin for the survey's stated error.
    """
    told = {key: getattr(scenario.safety, key) for key in SafetySettings.model_fields}
    if scenario.safety.map == SiteMap.SURVEYED:
        margin_m = MARGIN_SIGMAS * scenario.world.survey_sigma_m
        told["keep_out"] += tuple(each.volume.grown(margin_m) for each in surveyed_obstacles(scenario))
    return SafetySettings(**told)


def start_of(scenario: Scenario) -> Array:
    """Return where the target's path begins, (3,) in m."""
    return target_path(scenario.target, scenario.seed).positions(np.zeros(1))[0]


def _draw_cue(scenario: Scenario) -> Array:
    """Return a point `target.cue_error_m` from the path's start, in a direction that the seed decides."""
    if scenario.target.cue_m is not None:
        return np.array(scenario.target.cue_m)
    rng = generator(scenario.seed, Stream.CUE)
    azimuth = rng.uniform(0, math.tau)
    steepest_rad = math.radians(scenario.target.cue_slope_deg)
    slope = rng.uniform(-steepest_rad, steepest_rad)
    level = math.cos(slope)
    direction = np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(slope)])
    start = start_of(scenario)
    error = scenario.target.cue_error_m * direction
    if start[2] + error[2] < 0:  # Nobody would give a cue that is underground.
        error[2] = -error[2]
    return start + error
