"""Is the target large enough, in view, and seen from directions that fix it?"""

import math

import numpy as np

from sttr_sitl.autonomy.estimation.trust import AMPLE_OBSERVABILITY, least_observability, observability
from sttr_sitl.tools.check.evidence import Evidence
from sttr_sitl.tools.finding import Finding, Severity, found

_PIXEL_MARGIN = 1.3
"""A detector's recall fades toward its smallest size, so a warning comes this much sooner."""
_NEARLY_ALWAYS = 0.97
"""A loss of 3% of the frames is a third of what the default gate on tracking allows."""
_MOSTLY = 0.75
"""With less, the observers hold so often that the target gets away."""


def pixels(evidence: Evidence) -> Finding:
    """Find whether the target is wide enough in the picture: focal length × size / range, in px."""
    scenario = evidence.scenario
    pixel_metres = evidence.camera.fx * evidence.size_m
    least = scenario.perception.synthetic.smallest_px
    widths = pixel_metres / evidence.ranges
    pursuing = widths[evidence.pursuit]
    text = f"The target is {pursuing.min():.1f} to {pursuing.max():.1f} px wide, and needs {least:g}."
    lens = "use a longer lens" if scenario.camera.calibration else "lower camera.fov_deg"
    reach_m = pixel_metres / max(least * _PIXEL_MARGIN, 1)
    if reach_m < scenario.pursuit.standoff_m:
        advice = f"Lower pursuit.standoff_m to {reach_m:.0f}, or raise camera.width, or {lens}."
    elif (widths[0] >= least).sum() < 2:
        text = f"From their places round the cue, fewer than two observers have {least:g} px on the target."
        return Finding("pixels", Severity.PROBLEM, text, f"Lower target.cue_error_m, or {lens}.")
    else:
        advice = f"The target gets farther than {reach_m:.0f} m away: raise camera.width, or {lens}."
    return found(
        "pixels",
        text,
        advice,
        problem=_fails_tracking(evidence, float((pursuing >= least).mean())),
        warning=(pursuing >= least * _PIXEL_MARGIN).mean() < _NEARLY_ALWAYS,
    )


def view(evidence: Evidence) -> Finding:
    """Find whether the target stays in the picture as the observers tilt."""
    camera = evidence.camera
    mount = evidence.scenario.camera
    points = evidence.in_camera[evidence.pursuit].reshape(-1, 3)
    share = float(np.mean([camera.pixel(point) is not None for point in points]))
    upright = evidence.trace["world_from_body"][evidence.pursuit][..., 2, 2]
    below = np.degrees(np.arctan2(points[:, 1], points[:, 2]))
    edges = camera.rays(np.array([[camera.cx, 0.0], [camera.cx, camera.height - 1.0]]))
    top, bottom = np.degrees(np.arctan2(edges[:, 1], edges[:, 2]))
    text = (
        f"It is in view in {share:.0%} of frames. The observers tilt by up to "
        f"{math.degrees(math.acos(min(upright.min(), 1))):.0f}°, and it appears {-below.max():+.0f}° to "
        f"{-below.min():+.0f}° above the camera's axis. The image spans {-bottom:+.0f}° to {-top:+.0f}°."
    )
    remedies = ["Set camera.mount to gimbal"] if mount.mount == "fixed" else []
    middle = float(np.median(below))
    if abs(middle) > (bottom - top) / 4:
        remedies.insert(
            0, f"Set camera.pitch_down_deg to {np.clip(mount.pitch_down_deg + middle, -60, 60):.0f}"
        )
    remedies += ["Use a wider camera.calibration" if mount.calibration else "Raise camera.fov_deg"]
    advice = ", or ".join([remedies[0], *(each[0].lower() + each[1:] for each in remedies[1:])]) + "."
    return found(
        "view", text, advice, problem=_fails_tracking(evidence, share), warning=share < _NEARLY_ALWAYS
    )


def geometry(evidence: Evidence) -> Finding:
    """Find whether the bearings cross well enough to fix the target."""
    trace = evidence.trace[evidence.pursuit]
    scenario = evidence.scenario
    offsets = trace["target"][:, None, 0] - trace["position"]
    spreads = np.array([observability(each) for each in offsets / np.linalg.norm(offsets, axis=2)[..., None]])
    needed = least_observability(scenario.estimator.bearing_sigma_deg)
    text = (
        f"Observability falls to {spreads.min():.2f}, where 1 is best and trust in an estimate "
        f"needs {needed:.2f}."
    )
    advice = "Raise observers.count, or keep the observers round the target: pursuit.controller: follow."
    return found(
        "geometry",
        text,
        advice,
        problem=(spreads >= needed).mean() < _MOSTLY,
        warning=spreads.min() < AMPLE_OBSERVABILITY,
    )


def _fails_tracking(evidence: Evidence, share: float) -> bool:
    """Whether seeing the target in this share of frames is enough by itself to fail the flight."""
    scenario = evidence.scenario
    gate = scenario.gates.tracked_fraction
    if gate is None:
        return share < _MOSTLY and bool(evidence.failing())
    return share < 1 and share * (1 - scenario.perception.synthetic.miss) < gate
