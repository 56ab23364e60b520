"""The metrics by name. `docs/results.md` defines each."""

from dataclasses import dataclass
from typing import Literal

OBSERVERS_FLYING = "min_observers_flying"
"""The one metric that is a count of observers, and so is judged differently from the rest."""
COLLISIONS = "collisions"
"""The metric of the gate that a collision adds. No scenario can switch it off."""


@dataclass(frozen=True)
class Metric:
    label: str
    better: Literal["lower", "higher"] | None
    """None for a figure that says nothing about how well the flight went."""
    negligible: float = 0.0
    """`compare` calls no change of this size or less a regression."""


METRICS = {
    "position_rmse_m": Metric("Position error, RMS", "lower", 0.01),
    "relative_position_rmse_m": Metric("Position error as seen from the observer, RMS", "lower", 0.02),
    "misleading_fraction": Metric("Steps with a trusted estimate over 3 m off", "lower", 0.002),
    "velocity_rmse_m_s": Metric("Velocity error, RMS", "lower", 0.01),
    "velocity_lag_s": Metric("Velocity lag", "lower", 0.02),
    "standoff_rmse_m": Metric("Standoff error, RMS", "lower", 0.05),
    "on_target_fraction": Metric("Steps near the target with a good, trusted estimate", "higher", 0.005),
    OBSERVERS_FLYING: Metric("Fewest observers flying", "higher"),
    "tracked_fraction": Metric("Frames with the true target measured", "higher", 0.005),
    "wrong_target_fraction": Metric("Measurements of something else", "lower", 0.002),
    "min_separation_m": Metric("Closest two vehicles", "higher", 0.05),
    "min_observer_separation_m": Metric("Closest two observers", "higher", 0.05),
    "min_target_distance_m": Metric("Closest approach to the target", "higher", 0.05),
    "min_flight_separation_m": Metric("Closest two vehicles, take-off to landing", "higher", 0.05),
    "min_keep_out_distance_m": Metric("Closest to a keep-out volume, take-off to landing", "higher", 0.05),
    "min_obstacle_distance_m": Metric("Closest to an obstacle, take-off to landing", "higher", 0.05),
    "min_fence_distance_m": Metric("Closest to the fence, take-off to landing", "higher", 0.05),
    "min_ceiling_distance_m": Metric("Closest to the ceiling, take-off to landing", "higher", 0.05),
    "landing_error_m": Metric("Furthest landing from its own pad", "lower", 0.5),
    "tilt_rms_deg": Metric("Observers' tilt, RMS", "lower", 0.5),
    "estimated_fraction": Metric("Steps with an estimate", "higher", 0.005),
    "trusted_fraction": Metric("Steps with a trusted estimate", "higher", 0.005),
    "following_fraction": Metric("Steps spent following", "higher", 0.005),
    "limit_conflict_fraction": Metric("Steps in which a safety limit gave way", "lower", 0.02),
    "median_bearing_error_deg": Metric("Bearing error, median", "lower", 0.02),
    "median_rate_error_deg_s": Metric("Bearing-rate error, median", "lower", 0.05),
    "longest_gap_s": Metric("Longest time without a true measurement", "lower", 0.25),
    "lost_packet_fraction": Metric("Radio messages lost", None),
    "late_packet_fraction": Metric("Radio messages late", None),
    "rejected_packet_fraction": Metric("Radio messages rejected as damaged", None),
    "real_time_factor": Metric("Simulated time over wall time", None),
}
LIVE_METRICS = {
    "frame_to_setpoint_s": Metric("From a frame to its setpoint, 99th percentile", "lower", 0.02),
    "dropped_frame_fraction": Metric("Frames that an observer did not get to", "lower", 0.01),
}
"""Only a live run has these."""
SHADOW_METRICS = ("position_rmse_m", "velocity_rmse_m_s", "velocity_lag_s")


def shadow_metric(shadow: str, name: str) -> str:
    return f"shadows.{shadow}.{name}"


def metric_names(shadows: tuple[str, ...], live: bool = False) -> list[str]:
    of_shadows = [shadow_metric(shadow, name) for shadow in shadows for name in SHADOW_METRICS]
    return [*METRICS, *(LIVE_METRICS if live else ()), *of_shadows]


def describe(name: str) -> Metric:
    """A metric's entry, also for a shadow's metric or for one that a later release added."""
    return (METRICS | LIVE_METRICS).get(name.rpartition(".")[2], Metric(name, None))
