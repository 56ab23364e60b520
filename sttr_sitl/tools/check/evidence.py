"""All that the questions are answered from, worked out once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array
from sttr_sitl.results.summary import GateResult, Provenance, Summary
from sttr_sitl.results.trace import Trace, in_pursuit
from sttr_sitl.results.verdict import Ending, judge
from sttr_sitl.runner.onboard_config import onboard_config, start_of
from sttr_sitl.scenario.gates import Gate
from sttr_sitl.scenario.load import apply_overrides
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.site import SiteMap
from sttr_sitl.sim.scene.scenery import load_description
from sttr_sitl.sim.truth import TARGET, true_airframes
from sttr_sitl.tools.check.course import Course
from sttr_sitl.tools.check.monte_carlo import simulate_estimation, snapshots
from sttr_sitl.tools.check.nominal import nominal_flight

_LONGEST_FORECAST_S = 30.0
"""The estimators are run on at most this much of the pursuit, which keeps a check to seconds."""
_CALIBRATING_FORECAST_S = 10.0
"""With self-calibration a step takes three times as long, so a longer pursuit is cut to this."""
_COUNTS_OF_STEPS = ("misleading_fraction", "wrong_target_fraction")
"""Shares of the steps that are mostly taken up by a flight's first seconds."""
DRAWS = 3
"""A heading error lasts for most of a flight, so one draw of the noise says little about the next."""
_UNPREDICTABLE = (
    "real_time_factor",
    "min_flight_separation_m",
    "min_fence_distance_m",
    "min_ceiling_distance_m",
    "min_obstacle_distance_m",
    "min_keep_out_distance_m",
    "landing_error_m",
    "following_fraction",
    "on_target_fraction",
)
"""Metrics of the host, the site, take-off and landing, and states that a nominal flight never enters."""


@dataclass(frozen=True)
class Evidence:
    """A scenario's whole course, and the results of estimating along a nominal flight of its first part."""

    scenario: Scenario
    course: Course
    camera: Camera
    size_m: float
    """The target's true width."""
    in_camera: Array
    """The target in each camera's frame, (steps, observers, 3), from the first look on."""
    trace: Trace
    """The first draw, over the same steps."""
    draws: tuple[Summary, ...]

    @cached_property
    def pursuit(self) -> NDArray[np.bool_]:
        return in_pursuit(self.trace)

    @cached_property
    def ranges(self) -> Array:
        return np.linalg.norm(self.in_camera, axis=2)

    def expected(self, metric: str) -> float | None:
        """The median over the draws, or None if most have no data."""
        values = [value for draw in self.draws if (value := draw.metrics[metric]) is not None]
        return float(np.median(values)) if 2 * len(values) > len(self.draws) else None

    def failing(self, *metrics: str, draws: int = DRAWS // 2 + 1) -> list[GateResult]:
        """The gates on these metrics, or on any, that fail in so many draws. Default: in most."""
        failed = [
            [result for result in results if not result.passed]
            for results in zip(*(draw.gates for draw in self.draws), strict=True)
        ]
        return [
            results[0]
            for results in failed
            if len(results) >= draws and (not metrics or results[0].metric in metrics)
        ]


def gather(scenario: Scenario) -> Evidence:
    """Fly the scenario nominally, and run the estimators and the radio along that flight."""
    load_description(scenario.world.scenery)
    surrogate = _surrogate(scenario)
    config = onboard_config(surrogate)
    # Seeds that the flight does not use, so that the forecast holds for any seed.
    first, *seeded = (surrogate.model_copy(update={"seed": 2**63 + draw}) for draw in range(1 + DRAWS))
    # An estimator's lag makes the observers tilt harder. Fly once to learn its errors, then with them.
    ideal = nominal_flight(surrogate, config.cue)
    trial = simulate_estimation(first, config, ideal, snapshots(ideal, surrogate)).trace
    errors = np.nan_to_num(trial["estimate"][:, :, 0] - trial["target"][:, None], posinf=0, neginf=0)
    moments = nominal_flight(surrogate, config.cue, errors * trial["trusted"][..., None, None])
    views = snapshots(moments, surrogate)
    runs = [simulate_estimation(each, config, moments, views) for each in seeded]
    in_camera = np.empty((len(views), scenario.observers.count, 3))
    for step, view in enumerate(views):
        for index, (name, mount) in enumerate(view.body_from_camera.items()):
            position, world_from_camera = view.truth[name].camera_pose(scenario.camera.offset_m, mount)
            in_camera[step, index] = (view.truth[TARGET].position - position) @ world_from_camera
    draws = tuple(judge(metrics, surrogate, Provenance("check"), Ending(), collisions=()) for metrics in runs)
    size_m = true_airframes(scenario)[TARGET].width_m
    return Evidence(scenario, Course(scenario), config.camera, size_m, in_camera, runs[0].trace, draws)


def predictable(metric: str) -> bool:
    return metric not in _UNPREDICTABLE


def forecast_s(scenario: Scenario) -> float:
    """Return the length of the first part of the pursuit, on which the estimators are run."""
    if scenario.duration_s <= _LONGEST_FORECAST_S:
        return scenario.duration_s
    return _CALIBRATING_FORECAST_S if scenario.calibrates else _LONGEST_FORECAST_S


def skips_search(scenario: Scenario) -> bool:
    """Whether the nominal flight starts in formation round the target itself, and not round the cue.

    A team that flies out from its pads has time to search. And in the first part of a long pursuit, a poor
    start would count for far more than it does in the whole.
    """
    is_cut = forecast_s(scenario) < scenario.duration_s
    return scenario.pursuit.controller == "follow" and (is_cut or scenario.observers.pads_m is not None)


def _for_first_part(gate: Gate, share: float) -> Gate:
    """Return the gate for that share of the pursuit, which may take up all the bad steps that it allows."""
    if share == 1 or gate.metric not in _COUNTS_OF_STEPS or gate.max is None or gate.start_s or gate.end_s:
        return gate
    return gate.model_copy(update={"max": min(round(gate.max / share, 3), 1.0)})


def _surrogate(scenario: Scenario) -> Scenario:
    """Return the scenario in the open, without images, cut short, and with the gates that can be forecast."""
    duration_s = forecast_s(scenario)
    changes: dict[str, object] = {
        "perception.kind": "synthetic",
        "orders": [],
        "world.birds": 0,
        "world.strangers": 0,
        "world.obstacles": [],
        "safety.map": SiteMap.NONE,
        "safety.keep_out": [],
        "duration_s": duration_s,
        "gates.extra": [
            _for_first_part(gate, duration_s / scenario.duration_s)
            for gate in scenario.gates.extra
            if predictable(gate.metric) and not duration_s <= (gate.start_s or 0) < scenario.duration_s
        ],
    }
    if skips_search(scenario):
        changes["target.cue_m"] = start_of(scenario)
    changes |= {f"gates.{metric}": None for metric in scenario.gates.limits() if not predictable(metric)}
    return apply_overrides(scenario, changes)
