"""Why each frame of the pursuit gave no measurement, judged from the truth."""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import angle_between, length
from sttr_sitl.results.trace import Trace, in_pursuit
from sttr_sitl.scenario.faults import FaultKind, OnObservers
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.truth import TARGET, true_airframes

MissCauses = NDArray[np.str_]
"""(steps, observers): the `MissCause` of each frame, or "" for a measurement and outside the pursuit."""
_BLINDING_FAULTS = (FaultKind.CAMERA_BLACK, FaultKind.CAMERA_FROZEN)
_SMALLEST_PX = 6.0
"""The narrowest drone that the shipped detector is trained and scored on."""


class MissCause(StrEnum):
    """The reasons for a frame without a measurement. A miss counts under the first that applies."""

    NO_FRAME = "no_frame"
    """The picture was black or frozen, or the observer skipped it, as it does while it lands."""
    OUT_OF_VIEW = "out_of_view"
    OCCLUDED = "occluded"
    """The shipped scenery, one of `world.obstacles` or a teammate was in front of the target."""
    TOO_SMALL = "too_small"
    UNDETECTED = "undetected"
    """The target was in plain view, and the detector put no box on it."""
    REJECTED = "rejected"
    """The detector put a box on the target, and the observer did not take it for the target."""
    NO_TRUTH = "no_truth"
    """Only in a real flight: the frame was good, and nothing says where the target was."""


def miss_causes(trace: Trace, scenario: Scenario, camera: Camera) -> MissCauses:
    """Find the cause of every miss in the pursuit."""
    causes = np.full(trace["measured"].shape, "", f"U{max(map(len, MissCause))}")
    missed = in_pursuit(trace)[:, None] & ~trace["measured"]
    no_frame = ~trace["ran"] | trace["landing"] | _blinded(trace, scenario)
    no_frame |= trace["live"][:, None] & np.isnan(trace["latency_s"])
    no_truth = np.isnan(trace["target"][:, :1, 0])
    causes[missed & no_truth] = MissCause.NO_TRUTH
    causes[missed & no_frame] = MissCause.NO_FRAME
    for step, observer in np.argwhere(missed & ~no_frame & ~no_truth):
        causes[step, observer] = _cause_in_the_picture(trace[step], observer, scenario, camera)
    return causes


def count_misses(causes: MissCauses) -> dict[str, int]:
    """Count the team's misses under each cause, with a zero for those that never applied."""
    return {str(cause): int((causes == cause).sum()) for cause in _possible(causes)}


def count_misses_by_observer(causes: MissCauses, names: Sequence[str]) -> dict[str, dict[str, int]]:
    possible = _possible(causes)
    return {
        name: {str(cause): int((own == cause).sum()) for cause in possible}
        for name, own in zip(names, causes.T, strict=True)
    }


def _possible(causes: MissCauses) -> list[MissCause]:
    return [cause for cause in MissCause if cause != MissCause.NO_TRUTH or (causes == cause).any()]


def _blinded(trace: Trace, scenario: Scenario) -> NDArray[np.bool_]:
    """Return the (steps, observers) at which a fault made the picture black or froze it."""
    blinded = np.zeros(trace["measured"].shape, bool)
    pursuit_times = trace["t"][in_pursuit(trace)]
    for fault in scenario.faults if len(pursuit_times) else ():
        if isinstance(fault, OnObservers) and fault.kind in _BLINDING_FAULTS:
            active = [fault.active(t) for t in (trace["t"] - pursuit_times[0]).round(6).tolist()]
            blinded |= np.outer(active, [fault.strikes(name) for name in scenario.observers.names])
    return blinded


def _cause_in_the_picture(row: np.void, observer: int, scenario: Scenario, camera: Camera) -> MissCause:
    """Say why a good frame gave no measurement. `row` is its step of the trace."""
    target, *teammates = row["in_picture"][observer]
    if not np.isfinite(target).all() or (pixel := camera.pixel(target)) is None:
        return MissCause.OUT_OF_VIEW
    airframes = true_airframes(scenario)
    range_m = length(target)
    from_pixels = scenario.perception.kind == "vision"
    teammate_radius_m = airframes[scenario.observers.names[0]].width_m / 2
    behind_a_teammate = from_pixels and any(
        length(each) < range_m and angle_between(each, target) * length(each) < teammate_radius_m
        for each in teammates
    )
    if row["occluder"][observer] or behind_a_teammate:
        return MissCause.OCCLUDED
    width_px = camera.fx * airframes[TARGET].width_m / range_m
    if width_px < (_SMALLEST_PX if from_pixels else scenario.perception.synthetic.smallest_px):
        return MissCause.TOO_SMALL
    boxes = row["boxes"][observer]
    on_the_target = np.linalg.norm(boxes[:, :2] - pixel, axis=1) <= (width_px + boxes[:, 2]) / 2
    return MissCause.REJECTED if on_the_target.any() else MissCause.UNDETECTED
