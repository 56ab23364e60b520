"""Can the observers learn their own errors well enough to follow?"""

import numpy as np

from sttr_sitl.tools.check.evidence import Evidence
from sttr_sitl.tools.finding import Finding, found

_MATTERS_SHARE = 0.03
"""A position error of this share of the standoff turns a bearing by more than a compass's error does."""


def calibration(evidence: Evidence) -> list[Finding]:
    """One finding if the sensors have errors, or are assumed to. Otherwise none."""
    scenario = evidence.scenario
    sizes = scenario.sensors.sizes
    if not (sizes.has_pose_errors or scenario.calibrates):
        return []
    relative = evidence.expected("relative_position_rmse_m")
    text = "" if relative is None else f"Seen from an observer, the estimate is {relative:.2f} m off. "
    failing = bool(evidence.failing("relative_position_rmse_m", "misleading_fraction"))
    if not scenario.calibrates:
        text += "The sensors' errors are not corrected."
        matters = max(sizes.position_sigmas_m) > _MATTERS_SHARE * scenario.pursuit.standoff_m
        return [
            found(
                "calibration", text, "Set self_calibration.enabled to true.", problem=failing, warning=matters
            )
        ]
    sigmas = evidence.trace["pose_error"][evidence.pursuit][:, :, 1]
    position_m, azimuth = np.nanmedian(np.linalg.norm(sigmas[..., :3], axis=-1)), np.nanmedian(sigmas[..., 3])
    text += (
        f"Self-calibration leaves a σ of {position_m:.2f} m in each one's place in the team, "
        f"and {np.degrees(azimuth):.1f}° in its heading."
    )
    pair = scenario.observers.count == 2
    if pair:
        text += (
            " With two observers less is observable: few sightings check each other, so errors fade slowly."
        )
    advice = (
        "Raise observers.count."
        if pair
        else "Lower pursuit.standoff_m, so that teammates are larger in view."
    )
    return [found("calibration", text, advice, problem=failing, warning=pair)]
