"""Can the observers keep up, stay inside the geofence, and stay apart?"""

import math

import numpy as np

from sttr_sitl.autonomy.pursuit.controllers import place_azimuth, place_offset
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.runner.layout import pad_offsets
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.target import PathKind
from sttr_sitl.tools.check.evidence import PATH_SAMPLE_S, Evidence
from sttr_sitl.tools.check.nominal import airspace
from sttr_sitl.tools.finding import Finding, Severity, found

_LOOSE_SHARE = 0.25
"""A formation whose RMS error is more than this share of its standoff has come apart."""
_SEPARATION_MARGIN_M = 0.5
"""Nearer to the gate than this, the difference between one seed and the next can decide."""
_SEPARATIONS = ("min_separation_m", "min_observer_separation_m", "min_target_distance_m")


def slower_target(scenario: Scenario) -> str:
    """Return the advice that slows the target. A track has its own speed."""
    return "give a slower target.file" if scenario.target.path == PathKind.TRACK else "lower target.speed_m_s"


def pace(evidence: Evidence) -> Finding:
    """Find whether the observers' limits let them keep up with the target."""
    scenario = evidence.scenario
    safety = scenario.safety
    path = evidence.whole_path
    speed, acceleration = (
        np.linalg.norm(np.diff(path, n, axis=0), axis=1).max() / PATH_SAMPLE_S**n for n in (1, 2)
    )
    text = f"The target reaches {speed:.1f} m/s and {acceleration:.1f} m/s²"
    if scenario.pursuit.controller in ("hover", "circle"):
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
    apart = off_m > _LOOSE_SHARE * scenario.pursuit.standoff_m
    at_fault = apart and (bool(short) or not _past_fence(evidence))
    return found(
        "pace", text, advice, problem=at_fault and bool(evidence.failing()), warning=at_fault or bool(short)
    )


def geofence(evidence: Evidence) -> Finding:
    """Find whether the formation stays inside the fence, the floor and the ceiling."""
    scenario = evidence.scenario
    safety = scenario.safety
    reach, lowest, highest = _extent(evidence)
    text = (
        f"The formation reaches {reach:.0f} m out and {lowest:.1f} to {highest:.1f} m up. "
        f"The fence allows {safety.fence_m:g} m, and {safety.floor_m:g} to {safety.ceiling_m:g} m."
    )
    changes = _past_fence(evidence)
    advice = f"Set {' and '.join(changes)}, or move the path."
    try:
        pad_offsets(scenario, onboard_config(scenario).cue)
    except InputError as refusal:
        return found(
            "geofence",
            f"{text} A flight would be refused: {refusal}.",
            advice if changes else "",
            problem=True,
        )
    # The nominal flight may end before the path leaves the fence.
    beyond_sight = reach - safety.fence_m > evidence.camera.fx * evidence.size_m / max(
        scenario.perception.synthetic.smallest_px, 1
    )
    problem = bool(changes) and (beyond_sight or bool(evidence.failing()))
    return found("geofence", text, advice, problem=problem, warning=bool(changes))


def keep_out(evidence: Evidence) -> list[Finding]:
    """One finding on whether the path or the formation crosses a keep-out volume, if there are any."""
    volumes = evidence.scenario.safety.keep_out
    path = evidence.whole_path
    crossings = {"The target": path[:, None], "The formation": _places(evidence)}
    texts = dict[str, list[str]]()
    for who, points in crossings.items():
        for index, volume in enumerate(volumes):
            inside = (
                step for step, row in enumerate(points) if any(volume.clearance(each)[1] < 0 for each in row)
            )
            if (step := next(inside, None)) is not None:
                texts.setdefault(who, []).append(
                    f"{who} enters safety.keep_out.{index} at {step * PATH_SAMPLE_S:.1f} s."
                )
    text = (
        " ".join(each for part in texts.values() for each in part)
        or "The path and the formation stay outside."
    )
    advice = (
        "Observers fly round a volume, and may lose the target meanwhile. The target does not. Move the path."
    )
    problem = "The target" in texts or bool(evidence.failing("min_keep_out_distance_m"))
    return [found("keep-out", text, advice, problem=problem, warning=bool(texts))] if volumes else []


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


def _places(evidence: Evidence) -> Array:
    """Where the observers should fly along the whole path, (samples, observers, 3)."""
    scenario = evidence.scenario
    count = scenario.observers.count
    path = evidence.whole_path
    centres = path[:1] if scenario.pursuit.controller in ("hover", "circle") else path
    return centres[:, None] + np.array(
        [place_offset(place_azimuth(i, count), scenario.pursuit) for i in range(count)]
    )


def _extent(evidence: Evidence) -> tuple[float, float, float]:
    """The farthest along an axis, the lowest and the highest of those places."""
    places = _places(evidence)
    return np.abs(places[..., :2]).max(), places[..., 2].min(), places[..., 2].max()


def _past_fence(evidence: Evidence) -> list[str]:
    """The changes that would make room."""
    safety = evidence.scenario.safety
    reach, lowest, highest = _extent(evidence)
    allowed = airspace(evidence.scenario)
    reach += allowed.fence_margin_m
    highest += safety.ceiling_m - allowed.highest_m
    changes = {
        f"safety.fence_m to {math.ceil(reach)} or more": reach > safety.fence_m,
        f"safety.floor_m to {max(math.floor(lowest), 0)} or less": lowest < safety.floor_m,
        f"safety.ceiling_m to {math.ceil(highest)} or more": highest > safety.ceiling_m,
    }
    return [change for change, needed in changes.items() if needed]
