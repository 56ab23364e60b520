"""The things that can go wrong for an observer, each with its words and the keys that bear on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from sttr_sitl.results.metrics import FAR_STANDOFFS, MISLEADING_M, Mask, Metrics
from sttr_sitl.results.misses import MissCause, MissCauses
from sttr_sitl.results.summary import GateResult
from sttr_sitl.results.trace import delivered, in_pursuit, links_up, true_pose_errors
from sttr_sitl.scenario.model import Scenario

_OFTEN = 0.5
"""Trouble that comes and goes counts once it fills this share of an observer's steps."""
_OFTEN_MISSED = 0.1
"""The same for frames without the target. It is what the default gate on tracked_fraction allows."""
_WRONG_BEARING_DEG = 2.0
"""Twice the error that the default scenario's estimator assumes."""
_WRONG_POINTING_DEG = 6.0
"""Twice the error of an ordinary compass, and more than a hard turn makes of an ordinary clock's."""
_WRONG_RATE_DEG_S = 3.0
"""Ten times the error that it assumes, and over three times the median from pixels."""
_VERY_LATE_S = 0.2
"""A target at the default speed flies over 1 m in this time. The estimators bridge shorter delays."""
_POINTING_KEYS = "sensors.heading_sigma_deg, sensors.mount_sigma_deg or self_calibration.enabled"
_CAPACITY_KEYS = "network.bandwidth_bit_s or network.channel_bit_s"


class Role(Enum):
    """What a trouble can be in the story of a failure."""

    CAUSE = auto()
    """Even a brief one can set off a lasting loss."""
    CAUSE_IF_LASTING = auto()
    """A brief one is usual, as when a hard turn tilts the target out of a picture."""
    SYMPTOM = auto()
    """It is told only after the others."""


@dataclass(frozen=True)
class Trouble:
    """One thing that can go wrong for an observer. The masks are (steps, observers)."""

    text: str
    """It may hold `{who}`, `{occluder}` and `{reason}`."""
    keys: str
    counted: Mask
    """Where it can be told whether the observer had this trouble."""
    troubled: Mask
    often: float = _OFTEN
    role: Role = Role.CAUSE
    is_absence: bool = False
    """Whether it takes the observer out of the count of those that fly."""


_MISSES = {
    MissCause.OCCLUDED: (
        "{occluder} hid the target from {who}",
        "pursuit.elevation_deg or the target's path",
        Role.CAUSE,
    ),
    MissCause.TOO_SMALL: (
        "the target was too small for {who} to detect",
        "pursuit.standoff_m, camera.fov_deg or camera.width",
        Role.CAUSE,
    ),
    MissCause.OUT_OF_VIEW: (
        "the target was out of the view of {who}",
        "camera.pitch_down_deg, camera.fov_deg, camera.mount or target.cue_error_m",
        Role.CAUSE_IF_LASTING,
    ),
    MissCause.UNDETECTED: (
        "the target was in plain view of {who}, but the detector missed it",
        "perception.min_score, camera.noise or perception.synthetic.miss",
        Role.CAUSE,
    ),
    MissCause.REJECTED: (
        "{who} detected the target, but took it for something else",
        "perception.target_size_m or target.cue_error_m",
        Role.CAUSE,
    ),
    MissCause.NO_TRUTH: ("{who} did not find the target", "the frames of that time", Role.CAUSE),
}
"""The words, keys and role of each cause of a miss in a good frame. A likelier root cause comes first."""


def _leaving(metrics: Metrics) -> Trouble:
    """Return the trouble of an observer that is out of the pursuit, as its recording tells."""
    counted = in_pursuit(metrics.trace)[:, None] & ~np.isnan(metrics.trace["position"][..., 0])
    keys = "observers.endurance_s or faults" if np.isfinite(metrics.trace["battery"]).any() else "faults"
    if metrics.field is not None:
        keys = "the autopilot's own log"
    return Trouble("{who} had left the pursuit{reason}", keys, counted, ~metrics.flying, is_absence=True)


def troubles(
    metrics: Metrics, misses: MissCauses, scenario: Scenario, failed: Sequence[GateResult]
) -> Iterator[Trouble]:
    """Yield every kind of trouble, with causes before their usual effects."""
    trace = metrics.trace
    pursuing = np.broadcast_to(in_pursuit(trace)[:, None], metrics.flying.shape)
    flying = pursuing & metrics.flying
    yield _leaving(metrics)
    unrecorded = np.isnan(trace["position"][..., 0]) & ~metrics.flying
    keys = "its computer's power and disk"
    yield Trouble("there is no recording of {who}", keys, pursuing, unrecorded, is_absence=True)
    yield Trouble(
        "{who} had no usable frame: the picture was black or frozen, or the computer skipped it",
        "faults" if metrics.field is None else "its camera, and dropped_frame_fraction",
        counted=flying,
        troubled=misses == MissCause.NO_FRAME,
        often=_OFTEN_MISSED,
    )
    yield from _radio(metrics, flying)
    yield Trouble("{who} held still{reason}", "the report's timeline", flying, trace["held"])
    if metrics.field is None:  # In a real flight these would mostly be the errors of the truth.
        yield from _sensors(metrics, flying, failed)
    yield Trouble(
        "{who} measured something other than the target",
        "perception.min_score or target.cue_error_m",
        counted=flying,
        troubled=metrics.samples["wrong_target_fraction"].values == 1,
        often=_OFTEN_MISSED,
    )
    for cause, (text, keys, role) in _MISSES.items():
        yield Trouble(text, keys, flying, misses == cause, _OFTEN_MISSED, role)
    far_m = FAR_STANDOFFS * scenario.pursuit.standoff_m
    yield Trouble(
        f"the target was over {far_m:g} m from {{who}}",
        "safety.max_speed_m_s, safety.fence_m, safety.ceiling_m or target.speed_m_s",
        counted=flying,
        troubled=metrics.samples["min_target_distance_m"].values > far_m,
        role=Role.CAUSE_IF_LASTING,
    )
    yield Trouble(
        "{who} had no trusted estimate",
        "estimator.name, observers.count or pursuit.standoff_m",
        counted=flying & trace["ran"],
        troubled=~trace["trusted"],
        role=Role.SYMPTOM,
    )


def _radio(metrics: Metrics, flying: Mask) -> Iterator[Trouble]:
    trace = metrics.trace
    keys = f"network.outages, network.loss, network.range_m, {_CAPACITY_KEYS}"
    yield Trouble("{who} heard no teammate", keys, flying, np.asarray(~links_up(trace).any(axis=1)))
    arrived = delivered(trace).sum(axis=1)
    text = "messages reached {who} only after the wait for them"
    keys = f"network.latency_s, network.wait_s, {_CAPACITY_KEYS}"
    mostly_late = trace["late"].sum(axis=1) >= arrived
    is_very_late = trace["delay_s"] > _VERY_LATE_S
    yield Trouble(text, keys, flying & (arrived > 0), mostly_late & is_very_late)
    yield Trouble(text, keys, flying & (arrived > 0), mostly_late & ~is_very_late, role=Role.SYMPTOM)


def _sensors(metrics: Metrics, flying: Mask, failed: Sequence[GateResult]) -> Iterator[Trouble]:
    """Yield the errors in an observer's own position, pointing, bearings and bearing rates."""
    trace = metrics.trace
    errors = trace["own"] - trace["position"]
    gate_m = next((gate.limit for gate in failed if gate.metric == "position_rmse_m"), None)
    limit_m = MISLEADING_M if gate_m is None else gate_m
    misplaced = np.linalg.norm(errors, axis=2) > limit_m
    if gate_m is None:  # The error that the team's GPS shares matters only to that gate.
        misplaced &= np.linalg.norm(errors - np.median(errors, axis=1, keepdims=True), axis=2) > limit_m / 2
    keys = "sensors.position_sigma_m or sensors.height_sigma_m"
    yield Trouble(f"the own position of {{who}} was over {limit_m:g} m off", keys, flying, misplaced)
    bearing_deg = metrics.samples["median_bearing_error_deg"].values
    yield Trouble(
        f"the bearings of {{who}} were over {_WRONG_BEARING_DEG:g}° off",
        _POINTING_KEYS,
        counted=flying & ~np.isnan(bearing_deg),
        troubled=bearing_deg > _WRONG_BEARING_DEG,
        role=Role.CAUSE_IF_LASTING,
    )
    # Pointing that is far off leaves no bearings to judge, since the target is not where it is expected.
    uncorrected = true_pose_errors(trace)[..., 3:] - np.nan_to_num(trace["pose_error"][:, :, 0, 3:5])
    yield Trouble(
        f"the camera of {{who}} pointed over {_WRONG_POINTING_DEG:g}° from where it was believed to",
        _POINTING_KEYS,
        counted=flying & np.isfinite(uncorrected[..., 0]),
        troubled=np.degrees(np.linalg.norm(uncorrected, axis=2)) > _WRONG_POINTING_DEG,
    )
    rate_deg_s = metrics.samples["median_rate_error_deg_s"].values
    yield Trouble(
        f"the bearing rates of {{who}} were over {_WRONG_RATE_DEG_S:g}°/s off",
        "perception.rate_from, camera.clock_offset_s or estimator.rate_sigma_deg_s",
        counted=flying & ~np.isnan(rate_deg_s),
        troubled=rate_deg_s > _WRONG_RATE_DEG_S,
        role=Role.CAUSE_IF_LASTING,
    )
