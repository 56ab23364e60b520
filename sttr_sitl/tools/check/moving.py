"""Can the observers keep up, stay inside the geofence, and stay apart?"""

import math

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.pursuit.controllers import headway_stretch
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.target import PathKind
from sttr_sitl.tools.check.course import PATH_SAMPLE_S, Course
from sttr_sitl.tools.check.evidence import Evidence
from sttr_sitl.tools.finding import Finding, Severity, found

_LOOSE_SHARE = 0.25
"""A formation whose RMS error is more than this share of its standoff has come apart."""
_SEPARATION_MARGIN_M = 0.5
"""Nearer to the gate than this, the difference between one seed and the next can decide."""
_ON_TARGET_STANDOFFS = 2
"""An observer is on target only within this many standoffs of it."""
_SEPARATIONS = ("min_separation_m", "min_observer_separation_m", "min_target_distance_m")


def slower_target(scenario: Scenario) -> str:
    """Return the advice that slows the target. A track has its own speed."""
    return "give a slower target.file" if scenario.target.path == PathKind.TRACK else "lower target.speed_m_s"


def pace(evidence: Evidence) -> Finding:
    """Find whether the observers' limits let them keep up with the target."""
    scenario = evidence.scenario
    safety = scenario.safety
    path = evidence.course.path
    speed, acceleration = (
        np.linalg.norm(np.diff(path, n, axis=0), axis=1).max() / PATH_SAMPLE_S**n for n in (1, 2)
    )
    text = f"The target reaches {speed:.1f} m/s and {acceleration:.1f} m/s²"
    if not evidence.course.pursues:
        return Finding("pace", Severity.OK, f"{text}, and the observers do not pursue it.")
    off_m = evidence.expected("standoff_rmse_m") or 0.0
    text += (
        f", against the observers' {safety.max_speed_m_s:g} and {safety.max_acceleration_m_s2:g}. "
        f"They keep their standoff to {off_m:.1f} m RMS."
    )
    needs = {
        "safety.max_speed_m_s": (speed, safety.max_speed_m_s),
        "safety.max_acceleration_m_s2": (acceleration, safety.max_acceleration_m_s2),
    }
    short = [f"{key} above {need:.1f}" for key, (need, limit) in needs.items() if need > limit]
    advice = (
        f"Raise {' and '.join(short)}, or {slower_target(scenario)}."
        if short
        else f"Lower observers.compute_latency_s, {slower_target(scenario)}, or tune pursuit.gain_per_s."
    )
    wanted_share = headway_stretch(speed, scenario.pursuit) - 1
    apart = off_m > (wanted_share + _LOOSE_SHARE) * scenario.pursuit.standoff_m
    at_fault = apart and (bool(short) or not _past_fence(evidence.course))
    behind_m = _furthest_behind_m(path, safety.max_speed_m_s)
    if is_outrun := behind_m > _ON_TARGET_STANDOFFS * scenario.pursuit.standoff_m:
        text += f" Over the whole path they fall up to {behind_m:.0f} m behind."
    problem = is_outrun or (at_fault and bool(evidence.failing()))
    return found("pace", text, advice, problem=problem, warning=at_fault or bool(short))


def geofence(evidence: Evidence) -> Finding:
    """Find whether the formation stays inside the fence, the floor and the ceiling, along the whole path."""
    course = evidence.course
    safety = evidence.scenario.safety
    places = course.places
    heights = f"{places[..., 2].min():.1f} to {places[..., 2].max():.1f} m up"
    allowed = f"{safety.floor_m:g} to {safety.ceiling_m:g} m"
    if safety.fence_corners_m is None:
        reach = f"{np.abs(places[..., :2]).max():.0f} m out"
        text = f"The formation reaches {reach} and {heights}. "
        text += f"The fence allows {safety.fence_m:g} m, and {allowed}."
    else:
        depth_m = safety.fence.depths(places).min()
        reach = f"stays {depth_m:.0f} m inside" if depth_m >= 0 else f"goes {-depth_m:.0f} m outside"
        text = f"The formation {reach} the fence. It flies {heights}, where {allowed} is allowed."
    changes = _past_fence(course)
    advice = f"Set {' and '.join(changes)}, or move the path." if changes else ""
    if course.refusal is not None:
        return found("geofence", f"{text} A flight would be refused: {course.refusal}.", advice, problem=True)
    left_behind = _left_behind(evidence)
    if left_behind.any():
        text += (
            f" From {left_behind.argmax() * PATH_SAMPLE_S:.0f} s the target is out of the observers' reach."
        )
    problem = bool(changes) and bool(left_behind.any() or evidence.failing())
    return found("geofence", text, advice, problem=problem, warning=bool(changes))


def separation(evidence: Evidence) -> Finding:
    """Find whether the vehicles stay far enough apart."""
    closest = evidence.expected("min_separation_m") or 0.0
    gate = evidence.scenario.gates.min_separation_m
    return found(
        "separation",
        f"The closest two vehicles are {closest:.1f} m apart.",
        "Raise pursuit.standoff_m or safety.separation_m.",
        problem=bool(evidence.failing(*_SEPARATIONS)),
        warning=gate is not None and closest < gate + _SEPARATION_MARGIN_M,
    )


def _left_behind(evidence: Evidence) -> NDArray[np.bool_]:
    """Return whether the target is too far past the fence or the ceiling to be followed, at each sample."""
    course = evidence.course
    scenario = evidence.scenario
    standoff_m = scenario.pursuit.standoff_m
    reach_m = evidence.camera.fx * evidence.size_m / max(scenario.perception.synthetic.smallest_px, 1)
    if any(gate.metric == "on_target_fraction" for gate in scenario.gates.extra):
        reach_m = min(reach_m, _ON_TARGET_STANDOFFS * standoff_m)
    is_too_high = course.path[:, 2] > course.airspace.highest_m + standoff_m
    return np.asarray(course.pursues & (is_too_high | (course.airspace.fence_room_m(course.path) < -reach_m)))


def _past_fence(course: Course) -> list[str]:
    """Return the changes that would make room for the formation."""
    safety = course.scenario.safety
    places = course.places.reshape(-1, 3)
    rooms_m = course.airspace.fence_room_m(places)
    east, north, _ = places[rooms_m.argmin()]
    wider = (
        f"safety.fence_corners_m {math.ceil(-rooms_m.min())} m further out near ({east:z.0f}, {north:z.0f})"
    )
    if safety.fence_corners_m is None:
        fence_m = np.abs(places[:, :2]).max() + course.airspace.fence_margin_m
        wider = f"safety.fence_m to {math.ceil(fence_m)} or more"
    lowest_m = places[:, 2].min()
    ceiling_m = places[:, 2].max() + safety.ceiling_m - course.airspace.highest_m
    changes = {
        wider: rooms_m.min() < 0,
        f"safety.floor_m to {max(math.floor(lowest_m), 0)} or less": lowest_m < safety.floor_m,
        f"safety.ceiling_m to {math.ceil(ceiling_m)} or more": ceiling_m > safety.ceiling_m,
    }
    return [change for change, needed in changes.items() if needed]


def _furthest_behind_m(path: Array, speed_m_s: float) -> float:
    """Return how far a vehicle of that top speed falls behind a path (n, 3), if it catches up when it can."""
    gained_m = np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1) - speed_m_s * PATH_SAMPLE_S)
    return float((gained_m - np.minimum.accumulate(np.minimum(gained_m, 0))).max())
