"""Which metrics the recordings of a real flight can give. A simulation knows everything."""

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.results.trace import Trace
from sttr_sitl.scenario.metrics import LIVE_METRICS, OBSERVERS_FLYING

_UNSEEN_S = 1.0
"""A least distance is not measured if a position is missing for longer. Vehicles close by 10 m in that."""
_UNSEEN_SHARE = 0.1
"""A mean is not measured if the truth misses more of its steps than this."""
_EXTREMES_OF_THE_TEAM = (
    "min_observer_separation_m",
    "min_keep_out_distance_m",
    "min_obstacle_distance_m",
    "min_fence_distance_m",
    "min_ceiling_distance_m",
    "landing_error_m",
)
EXTREMES = (*_EXTREMES_OF_THE_TEAM, "min_separation_m", "min_flight_separation_m", "min_target_distance_m")
"""The metrics that one moment decides. A flight that is known only in part can fail them, and cannot pass."""
_WITHOUT_TRUTH = (
    *_EXTREMES_OF_THE_TEAM,
    *LIVE_METRICS,
    OBSERVERS_FLYING,
    "tilt_rms_deg",
    "estimated_fraction",
    "trusted_fraction",
    "following_fraction",
    "limit_conflict_fraction",
    "lost_packet_fraction",
    "late_packet_fraction",
    "rejected_packet_fraction",
    "real_time_factor",
)
"""The metrics that the observers' recordings give by themselves. Every other needs the target's log."""


def unknown_steps(trace: Trace, metric: str) -> NDArray[np.bool_]:
    """Return the (steps, observers) that lack a position which the metric needs."""
    unknown = np.isnan(trace["position"][..., 0])
    return unknown if metric in _WITHOUT_TRUTH else unknown | _no_truth(trace)[:, None]


def in_gaps(trace: Trace) -> NDArray[np.bool_]:
    """Return the (steps, observers) without a position that have one both earlier and later."""
    known = ~np.isnan(trace["position"][..., 0])
    return np.asarray(~known & np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1])


def is_measured(trace: Trace, metric: str, scope: NDArray[np.bool_], rate_hz: float) -> bool:
    """Return whether enough is known of the (steps, observers) in `scope` to judge the metric there."""
    if metric not in _WITHOUT_TRUTH and _no_truth(trace).all():
        return False
    if metric in EXTREMES:
        unseen_steps = (unknown_steps(trace, metric) & scope).any(axis=1).sum()
        return bool(unseen_steps <= min(_UNSEEN_S * rate_hz, _UNSEEN_SHARE * scope.any(axis=1).sum()))
    if metric in _WITHOUT_TRUTH:
        return True
    steps = scope.any(axis=1)
    return bool((_no_truth(trace) & steps).sum() <= _UNSEEN_SHARE * steps.sum())


def _no_truth(trace: Trace) -> NDArray[np.bool_]:
    return np.isnan(trace["target"][:, 0, 0])
