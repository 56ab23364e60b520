"""Signs that a flight was not the one meant, or that the team's figures hide one observer's trouble."""

from collections.abc import Iterator

import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.results.metrics import FAR_STANDOFFS, Mask, Metrics, longest_stretch
from sttr_sitl.results.summary import Provenance
from sttr_sitl.results.trace import Trace, in_pursuit, links_up
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.warnings import scenario_warnings
from sttr_sitl.sim.paths import path_warnings, target_path

_LONG_S = 5.0
"""Trouble that lasts this long is named. A hard turn costs a camera about 1 s, and finding it again 2 s."""
_LARGE_SHARE = 0.5
"""Trouble that comes and goes is named once it fills this share of an observer's pursuit."""
_REAL_TIME = 0.95
"""Gazebo's own pacing falls short of 1 by a few hundredths."""
_OFF_PATH_M = 3.0
"""The target holds the fastest shipped path to about half of this."""
_GPS_SIGMAS = 4.0
"""The target flies by its GPS, so it may be this many σ further off its path."""


def flight_warnings(metrics: Metrics, scenario: Scenario, origin: Provenance) -> Iterator[str]:
    """Yield a sentence for each thing that the reader of the verdict should know."""
    if metrics.field is None:
        yield from scenario_warnings(scenario)
        yield from path_warnings(scenario)
        yield from _target_warnings(metrics.trace, scenario)
    for index, name in enumerate(scenario.observers.names):
        yield from _observer_warnings(metrics, scenario, index, name)
    if metrics.trace["live"].any() and origin.replay_of is None:
        yield from _slow_world(metrics.value("real_time_factor"))


def _target_warnings(trace: Trace, scenario: Scenario) -> Iterator[str]:
    """Warn of a target that flew something other than its path."""
    try:
        path = target_path(scenario.target, scenario.seed)
    except InputError:  # A stored run is judged again after its track file has gone.
        return
    pursuit = trace[in_pursuit(trace)]
    if not len(pursuit):
        return
    times = pursuit["t"]
    off_m = np.linalg.norm(pursuit["target"][:, 0] - path.positions(times - times[0]), axis=1)
    allowed_m = _OFF_PATH_M + _GPS_SIGMAS * max(scenario.sensors.sizes.position_sigmas_m)
    if (astray := off_m > allowed_m).any():
        yield (
            f"The target left its path at t = {times[astray][0]:.1f} s and was up to {off_m.max():.0f} m "
            "from it, so the flight may have been easier than the one asked for."
        )


def _observer_warnings(metrics: Metrics, scenario: Scenario, index: int, name: str) -> Iterator[str]:
    """Name an observer that was down, stalled, blind, silent, deaf, lost or far away for long."""
    trace = metrics.trace
    pursuit = in_pursuit(trace)
    flying = pursuit & metrics.flying[:, index]
    period_s = 1 / scenario.camera.rate_hz
    if (down := pursuit & ~flying & ~np.isnan(trace["position"][:, index, 0])).any():
        yield (
            f"{name} was flying home, landing or on the ground for {down.sum() * period_s:.1f} s of the "
            f"pursuit, from t = {trace['t'][down][0]:.1f} s. Errors and fractions leave it out then."
        )
    working = flying & trace["ran"][:, index]
    arrived = links_up(trace)
    far_m = FAR_STANDOFFS * scenario.pursuit.standoff_m
    distances_m = metrics.samples["min_target_distance_m"].values[:, index]
    troubles = {
        "handled no frame": (flying, ~working),
        "did not measure the target": (working, metrics.samples["tracked_fraction"].values[:, index] == 0),
        "was heard by no teammate": (working, ~arrived[:, index].any(axis=1)),
        "heard no teammate": (working, ~arrived[:, :, index].any(axis=1)),
        "had no estimate that it trusted": (working, ~trace["trusted"][:, index]),
        f"was over {far_m:g} m from the target": (flying, distances_m > far_m),
    }
    for trouble, (counted, troubled) in troubles.items():
        if extent := _extent(trace["t"][counted], troubled[counted], period_s):
            yield f"{name} {trouble} {extent}."


def _extent(times: Array, troubled: Mask, period_s: float) -> str | None:
    """Say for how long or how often the steps at `times` were `troubled`. None if that was only briefly."""
    longest = times[longest_stretch(troubled)]
    if (longest_s := len(longest) * period_s) >= _LONG_S:
        return f"for {longest_s:.1f} s, from t = {longest[0]:.1f} s"
    if len(longest) and troubled.mean() >= _LARGE_SHARE:
        return f"in {troubled.mean():.0%} of its steps"
    return None


def _slow_world(factor: float | None) -> Iterator[str]:
    """Warn if a live world ran slower than real time."""
    if factor is not None and factor < _REAL_TIME:
        yield (
            f"The world ran at {factor:.2f} of real time, so observers had {1 / factor:.1f} times as long "
            "for each frame as in flight. That flatters the dropped frames and the following. "
            "frame_to_setpoint_s is in wall time: hold it against the camera's period."
        )
