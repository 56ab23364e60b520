"""Says why a flight failed: what went wrong first, when, to whom, and which keys bear on it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sttr_sitl.core.stamped import Array
from sttr_sitl.results.metrics import (
    FAR_STANDOFFS,
    MISLEADING_M,
    Mask,
    Metrics,
    longest_stretch,
)
from sttr_sitl.results.misses import MissCause, MissCauses
from sttr_sitl.results.summary import GateResult
from sttr_sitl.results.trace import delivered, in_pursuit
from sttr_sitl.scenario.faults import OnObservers
from sttr_sitl.scenario.metrics import COLLISIONS, OBSERVERS_FLYING
from sttr_sitl.scenario.model import Scenario

_MOST_SENTENCES = 4
"""What comes later than these is mostly their consequence."""
_LONG_S = 2.0
"""Shorter trouble is usual: a hard turn tilts the target out of a picture for about 1 s."""
_SAME_MOMENT_S = 1.0
"""Troubles that begin within this of each other are told with the likelier cause first."""
_OFTEN = 0.5
"""Trouble that comes and goes counts once it fills this share of an observer's steps."""
_OFTEN_MISSED = 0.1
"""The same for frames without the target. It is what the default gate on tracked_fraction allows."""
_WRONG_BEARING_DEG = 2.0
"""Twice the error that the default scenario's estimator assumes."""
_WRONG_RATE_DEG_S = 3.0
"""Ten times the error that it assumes, and over three times the median from pixels."""
_MISSES = {
    MissCause.NO_FRAME: (
        "{who} had no usable frame: the picture was black or frozen, or the computer skipped it",
        "faults",
    ),
    MissCause.OCCLUDED: (
        "{occluder} hid the target from {who}",
        "pursuit.elevation_deg or the target's path",
    ),
    MissCause.TOO_SMALL: (
        "the target was too small for {who} to detect",
        "pursuit.standoff_m, camera.fov_deg or camera.width",
    ),
    MissCause.OUT_OF_VIEW: (
        "the target was out of the view of {who}",
        "camera.pitch_down_deg, camera.fov_deg, camera.mount or target.cue_error_m",
    ),
    MissCause.UNDETECTED: (
        "the target was in plain view of {who}, but the detector missed it",
        "perception.min_score, camera.noise or perception.synthetic.miss",
    ),
    MissCause.REJECTED: (
        "{who} detected the target, but took it for something else",
        "perception.target_size_m or target.cue_error_m",
    ),
}
"""What each cause of a miss is called, and the keys that bear on it. A likelier root cause comes first."""
_LIMITS = {
    "min_fence_distance_m": ("the fence", "safety.fence_m or sensors.position_sigma_m"),
    "min_ceiling_distance_m": ("the ceiling", "safety.ceiling_m or sensors.height_sigma_m"),
    "min_keep_out_distance_m": ("a keep-out volume", "safety.keep_out or sensors.position_sigma_m"),
    "min_obstacle_distance_m": (
        "an obstacle",
        "safety.map, world.survey_sigma_m or sensors.position_sigma_m",
    ),
    "min_flight_separation_m": ("another vehicle", "safety.separation_m"),
    "min_separation_m": ("another vehicle", "safety.separation_m"),
    "min_observer_separation_m": ("a teammate", "safety.separation_m"),
    "min_target_distance_m": ("the target", "safety.separation_m"),
}
"""For each gate on a distance: what it keeps an observer from, and the keys that bear on it."""


@dataclass(frozen=True)
class _Trouble:
    """One thing that can go wrong for an observer. The masks are (steps, observers)."""

    text: str
    keys: str
    counted: Mask
    """Where it can be told whether the observer had this trouble."""
    troubled: Mask
    often: float = _OFTEN


@dataclass(frozen=True)
class _Cause:
    start_t: float
    sentence: str


def explain(
    metrics: Metrics, misses: MissCauses, scenario: Scenario, failed: Sequence[GateResult]
) -> tuple[str, ...]:
    """Return what went wrong in a flight that failed these gates, earliest first."""
    if not failed or not in_pursuit(metrics.trace).any():
        return ()
    found = [_describe(each, metrics, scenario) for each in _troubles(metrics, misses, scenario, failed)]
    if {gate.metric for gate in failed} == {OBSERVERS_FLYING}:
        found = found[:1]  # Only its leaving bears on that gate: no miss or lost message lands an observer.
    causes = [*filter(None, found), *_breaches(metrics, scenario, failed)]
    if not causes:
        return (
            f"{failed[0]}. The cameras, the radio and the vehicles show no lasting trouble, so see the "
            "estimator's keys, pursuit.standoff_m and the gate's limit.",
        )
    ordered: list[_Cause] = []
    while causes and len(ordered) < _MOST_SENTENCES:
        earliest_t = min(each.start_t for each in causes)
        ordered.append(next(each for each in causes if each.start_t <= earliest_t + _SAME_MOMENT_S))
        causes.remove(ordered[-1])
    return tuple(dict.fromkeys(each.sentence for each in ordered))


def _troubles(
    metrics: Metrics, misses: MissCauses, scenario: Scenario, failed: Sequence[GateResult]
) -> Iterator[_Trouble]:
    """Yield every kind of trouble, with causes before their usual effects."""
    trace = metrics.trace
    pursuing = np.broadcast_to(in_pursuit(trace)[:, None], metrics.flying.shape)
    flying = pursuing & metrics.flying
    yield _Trouble(
        "{who} had left the pursuit, to land or on the ground", "faults", pursuing, ~metrics.flying
    )
    yield _Trouble(*_MISSES[MissCause.NO_FRAME], flying, misses == MissCause.NO_FRAME, _OFTEN_MISSED)

    arrived = delivered(trace)
    radio_keys = "network.outages, network.loss, network.range_m or network.bandwidth_bit_s"
    yield _Trouble("{who} heard no teammate", radio_keys, flying, arrived.sum(axis=1) <= 0)
    late = trace["late"].sum(axis=1)
    late_keys = "network.latency_s, network.wait_s or network.bandwidth_bit_s"
    mostly_late = (late > 0) & (late >= arrived.sum(axis=1))
    yield _Trouble("messages reached {who} only after the wait for them", late_keys, flying, mostly_late)

    # The error that the team's GPS shares matters only to the gate on the absolute position.
    limit_m = next((gate.limit for gate in failed if gate.metric == "position_rmse_m"), MISLEADING_M)
    misplaced = np.linalg.norm(trace["own"] - trace["position"], axis=2) > limit_m
    gps_keys = "sensors.position_sigma_m or sensors.height_sigma_m"
    yield _Trouble(f"the own position of {{who}} was over {limit_m:g} m off", gps_keys, flying, misplaced)

    bearing_deg = metrics.samples["median_bearing_error_deg"].values
    yield _Trouble(
        f"the bearings of {{who}} were over {_WRONG_BEARING_DEG:g}° off",
        "sensors.heading_sigma_deg, sensors.mount_sigma_deg or self_calibration.enabled",
        counted=flying & ~np.isnan(bearing_deg),
        troubled=bearing_deg > _WRONG_BEARING_DEG,
    )
    rate_deg_s = metrics.samples["median_rate_error_deg_s"].values
    yield _Trouble(
        f"the bearing rates of {{who}} were over {_WRONG_RATE_DEG_S:g}°/s off",
        "perception.rate_from, camera.clock_offset_s or estimator.rate_sigma_deg_s",
        counted=flying & ~np.isnan(rate_deg_s),
        troubled=rate_deg_s > _WRONG_RATE_DEG_S,
    )
    wrong = metrics.samples["wrong_target_fraction"].values == 1
    wrong_keys = "perception.min_score or target.cue_error_m"
    yield _Trouble("{who} measured something other than the target", wrong_keys, flying, wrong, _OFTEN_MISSED)

    for cause in list(_MISSES)[1:]:
        yield _Trouble(*_MISSES[cause], flying, misses == cause, _OFTEN_MISSED)
    far_m = FAR_STANDOFFS * scenario.pursuit.standoff_m
    yield _Trouble(
        f"the target was over {far_m:g} m from {{who}}",
        "safety.max_speed_m_s, safety.fence_m, safety.ceiling_m or target.speed_m_s",
        counted=flying,
        troubled=metrics.samples["min_target_distance_m"].values > far_m,
    )


def _describe(trouble: _Trouble, metrics: Metrics, scenario: Scenario) -> _Cause | None:
    """Say who had this trouble for long or often, and when. None if nobody did."""
    trace = metrics.trace
    spells = {}
    for index, name in enumerate(scenario.observers.names):
        if (steps := _spell(trouble, index, scenario)) is not None:
            spells[name] = steps
    if not spells:
        return None
    # Those whose trouble began only after the first one's was over are another story.
    first = min(spells.values(), key=lambda steps: steps.start)
    names = [name for name, steps in spells.items() if steps.start < first.stop]
    during = slice(first.start, max(spells[name].stop for name in names))
    columns = [scenario.observers.names.index(name) for name in names]
    counted = trouble.counted[during][:, columns]
    troubled = trouble.troubled[during][:, columns] & counted
    start_t, end_t = trace["t"][during][[0, -1]]
    what = trouble.text.format(who=_listed(names), occluder=_occluder(metrics, during, columns))
    share = troubled.sum() / counted.sum()
    partly = f", in {share:.0%} of the steps" if share < 1 - _OFTEN_MISSED else ""
    faults = _acting_faults(metrics, scenario, names, start_t)
    when = f"From {start_t:.1f} s to {end_t:.1f} s"
    return _Cause(start_t, f"{when} {what}{partly}. {faults}See {trouble.keys}.")


def _spell(trouble: _Trouble, observer: int, scenario: Scenario) -> slice | None:
    """Return the steps of an observer's longest trouble, or from its first to its last if that came often."""
    steps = np.flatnonzero(trouble.counted[:, observer])
    troubled = trouble.troubled[steps, observer]
    longest = steps[longest_stretch(troubled)]
    rate_hz = scenario.camera.rate_hz
    if len(longest) < _LONG_S * rate_hz:
        # One that left early has few steps, and a hard turn alone would be a large share of them.
        is_slight = troubled.sum() / rate_hz < min(_LONG_S, trouble.often * scenario.duration_s)
        if is_slight or troubled.mean() < trouble.often:
            return None
        if 2 * len(longest) < troubled.sum():  # it came and went, and was not one short spell
            longest = steps[troubled]
    return slice(longest[0], longest[-1] + 1)


def _occluder(metrics: Metrics, during: slice, columns: list[int]) -> str:
    """Name what most often stood between those cameras and the target, with its place."""
    kinds = metrics.trace["occluder"][during][:, columns]
    if not (counts := Counter(kinds[kinds != b""].tolist())):
        return "a teammate"
    kind = counts.most_common(1)[0][0]
    east, north = np.median(metrics.trace["occluder_at"][during][:, columns][kinds == kind], axis=0)
    return f"{kind.decode()} at ({east:.0f}, {north:.0f})"


def _acting_faults(metrics: Metrics, scenario: Scenario, names: Sequence[str], t: float) -> str:
    """Return a sentence on the faults that acted on any of these observers at that time, or nothing."""
    pursuit_t = round(t - metrics.trace["t"][in_pursuit(metrics.trace)][0], 6)
    acting = [
        f"faults.{index} ({fault.kind})"
        for index, fault in enumerate(scenario.faults)
        if fault.active(pursuit_t) and (not isinstance(fault, OnObservers) or any(map(fault.strikes, names)))
    ]
    return f"{_listed(acting[:_MOST_SENTENCES])} acted then. " if acting else ""


def _breaches(metrics: Metrics, scenario: Scenario, failed: Sequence[GateResult]) -> Iterator[_Cause]:
    """Yield the first collision, and each limit on a distance that was broken, with who broke it most."""
    for gate in failed:
        if gate.failed_at_s is None or gate.value is None:
            continue
        if gate.metric == COLLISIONS:
            what = gate.name.removeprefix("collisions (").removesuffix(")")
            site_map = "safety.map, " if scenario.world.obstacles else ""
            keys = f"the target's path, {site_map}safety.keep_out or safety.separation_m"
            yield _Cause(gate.failed_at_s, f"At {gate.failed_at_s:.1f} s {what}. See {keys}.")
        elif gate.metric in _LIMITS and gate.bound == "min":
            thing, keys = _LIMITS[gate.metric]
            step, observer = np.argwhere(metrics.samples[gate.metric].values == gate.value)[0]
            if gate.metric == "min_obstacle_distance_m":
                thing = (
                    f"the edge of {_nearest_obstacle(scenario, metrics.trace['position'][step, observer])}"
                )
            where = f"{-gate.value:.2f} m past" if gate.value < 0 else f"only {gate.value:.2f} m from"
            who = scenario.observers.names[observer]
            sentence = f"At {metrics.trace['t'][step]:.1f} s {who} was {where} {thing}. See {keys}."
            yield _Cause(gate.failed_at_s, sentence)


def _nearest_obstacle(scenario: Scenario, position: Array) -> str:
    """Name the entry of `world.obstacles` that is nearest to a position (3,)."""
    obstacles = scenario.world.obstacles
    index = int(np.argmin([each.volume.distances(position) for each in obstacles]))
    return f"world.obstacles.{index} (a {obstacles[index].kind})"


def _listed(names: Sequence[str]) -> str:
    """Join names as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
