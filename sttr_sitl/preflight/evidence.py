"""All that the questions are answered from, worked out once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.evaluation.gates import judge
from sttr_sitl.evaluation.summary import GateResult, Provenance, Summary
from sttr_sitl.evaluation.trace import Trace, in_pursuit
from sttr_sitl.flight.brief import brief
from sttr_sitl.geometry.camera import Camera
from sttr_sitl.preflight.rehearsal import rehearse, snapshots
from sttr_sitl.preflight.sketch import sketch
from sttr_sitl.scenario.load import apply_overrides
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.paths import target_path
from sttr_sitl.sim.scene.airframe import load_airframe
from sttr_sitl.sim.scene.scenery import load_description
from sttr_sitl.sim.truth import TARGET
from sttr_sitl.stamped import Array

LONGEST_SKETCH_S = 60.0
PATH_SAMPLE_S = 0.2
DRAWS = 3
"""A heading error lasts for most of a flight, so one draw of the noise says little about the next."""
_UNFORESEEABLE = ("real_time_factor", "min_flight_separation_m", "following_fraction")
"""Metrics of the host, of take-off and landing, and of states that a sketch does not go through."""


@dataclass(frozen=True)
class Evidence:
    scenario: Scenario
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

    @cached_property
    def whole_path(self) -> Array:
        """The target's positions at every PATH_SAMPLE_S, also past the end of the sketch."""
        times = np.arange(0, self.scenario.duration_s + 3 * PATH_SAMPLE_S, PATH_SAMPLE_S)
        return target_path(self.scenario.target, self.scenario.seed).positions(times)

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
    load_description(scenario.world.scenery)
    stand_in = _stand_in(scenario)
    briefing = brief(stand_in)
    # Seeds that the flight does not use, so that the forecast holds for any seed.
    first, *seeded = (stand_in.model_copy(update={"seed": 2**63 + draw}) for draw in range(1 + DRAWS))
    # An estimator's lag makes the observers tilt harder. Sketch once to learn its errors, then with them.
    ideal = sketch(stand_in, briefing.cue)
    trial = rehearse(first, briefing, ideal, snapshots(ideal, stand_in)).trace
    errors = np.nan_to_num(trial["estimate"][:, :, 0] - trial["target"][:, None], posinf=0, neginf=0)
    moments = sketch(stand_in, briefing.cue, errors * trial["trusted"][..., None, None])
    views = snapshots(moments, stand_in)
    rehearsals = [rehearse(each, briefing, moments, views) for each in seeded]
    in_camera = np.empty((len(views), scenario.observers.count, 3))
    for step, view in enumerate(views):
        for index, (name, mount) in enumerate(view.body_from_camera.items()):
            position, world_from_camera = view.truth[name].camera_pose(scenario.camera.offset_m, mount)
            in_camera[step, index] = (view.truth[TARGET].position - position) @ world_from_camera
    draws = tuple(judge(metrics, stand_in, Provenance("check"), None) for metrics in rehearsals)
    size_m = stand_in.perception.target_size_m
    return Evidence(scenario, briefing.camera, size_m, in_camera, rehearsals[0].trace, draws)


def foreseeable(metric: str) -> bool:
    return metric not in _UNFORESEEABLE


def _stand_in(scenario: Scenario) -> Scenario:
    """With no images, cut short, and with only those gates that a sketch can judge."""
    changes: dict[str, object] = {
        "perception.kind": "synthetic",
        "duration_s": min(scenario.duration_s, LONGEST_SKETCH_S),
        "gates.extra": [
            gate
            for gate in scenario.gates.extra
            if foreseeable(gate.metric) and not LONGEST_SKETCH_S <= (gate.start_s or 0) < scenario.duration_s
        ],
    }
    if scenario.perception.kind == "vision":
        airframe = load_airframe(scenario.target.airframe, "target.airframe")
        changes["perception.target_size_m"] = airframe.width_m
    return apply_overrides(scenario, changes)
