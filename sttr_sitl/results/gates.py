"""Judging a flight: its gates, and when each failed one went wrong."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.results.metrics import Mask, Metrics
from sttr_sitl.results.summary import GateResult, LinkStats, Provenance, Summary
from sttr_sitl.results.trace import Trace, in_pursuit, pursuit_span
from sttr_sitl.scenario.gates import Gate
from sttr_sitl.scenario.metrics import metric_names
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.track import track_warnings

_REAL_TIME = 0.95
"""Gazebo's own pacing falls short of 1 by a few hundredths."""


def judge(metrics: Metrics, scenario: Scenario, origin: Provenance, error: str | None) -> Summary:
    """Hold the metrics against the scenario's gates. `error` says why the run stopped early, if it did."""
    implied = [Gate(metric="min_keep_out_distance_m", min=0)] if scenario.safety.keep_out else []
    gates = tuple(
        result for gate in (*scenario.gates.bounds(), *implied) for result in _results(metrics, gate)
    )
    span = pursuit_span(metrics.trace)
    if error is None and span is None:
        error = "the run ended before the pursuit began"
    live = bool(metrics.trace["live"].any())
    values = {name: metrics.value(name) for name in metric_names(scenario.estimator.shadows, live)}
    slow = _slow_world(values["real_time_factor"]) if live and origin.replay_of is None else ()
    return Summary(
        name=scenario.name,
        sim=origin.sim,
        seed=scenario.seed,
        passed=error is None and all(gate.passed for gate in gates),
        error=error,
        gates=gates,
        pursuit_s=span,
        metrics=values,
        links=_links(metrics.trace, scenario.observers.names),
        versions=dict(origin.versions),
        replay_of=origin.replay_of,
        warnings=(*_warnings(scenario), *slow),
    )


def _warnings(scenario: Scenario) -> tuple[str, ...]:
    try:
        return track_warnings(scenario.target, scenario.duration_s)
    except InputError:  # A stored run is judged again after its track file has gone.
        return ()


def _slow_world(factor: float | None) -> tuple[str, ...]:
    if factor is None or factor >= _REAL_TIME:
        return ()
    return (
        f"the world ran at {factor:.2f} of real time, so observers had {1 / factor:.1f} times as long for "
        "each frame as in flight. That flatters the dropped frames and the following. frame_to_setpoint_s is "
        "in wall time: hold it against the camera's period",
    )


def _results(metrics: Metrics, gate: Gate) -> Iterator[GateResult]:
    scope = metrics.scope(gate.metric, gate.start_s, gate.end_s, gate.observers)
    value = metrics.value(gate.metric, scope)
    sides: tuple[tuple[Literal["min", "max"], float | None, int], ...] = (
        ("min", gate.min, -1),
        ("max", gate.max, 1),
    )
    for bound, limit, sign in sides:
        if limit is not None:
            passed = value is not None and sign * (value - limit) <= 0
            moment = None if passed else _moment(metrics, gate.metric, scope, limit, sign)
            yield GateResult(_name(gate), gate.metric, bound, limit, value, passed, moment)


def _name(gate: Gate) -> str:
    whose = f" of {', '.join(gate.observers)}" if gate.observers else ""
    start = "" if gate.start_s is None else f" from {gate.start_s:g} s"
    end = "" if gate.end_s is None else f" until {gate.end_s:g} s"
    return gate.metric + whose + start + end


def _moment(metrics: Metrics, name: str, scope: Mask, limit: float, sign: int) -> float | None:
    """The start of the stretch of steps that is past the limit by most in all, or else of the window."""
    times, counted = metrics.trace["t"], scope.any(axis=1)
    if not counted.any():
        return None
    if name in metrics.samples:
        past = np.where(scope, sign * (metrics.samples[name].values - limit), math.nan)
        excess = np.fmax(past, 0.0).sum(axis=1)
        starts = np.flatnonzero(np.diff((excess > 0).astype(int), prepend=0) == 1)
        if len(starts):
            return float(times[starts[np.add.reduceat(excess, starts).argmax()]])
    return float(times[counted][0])


def _links(trace: Trace, names: tuple[str, ...]) -> tuple[LinkStats, ...]:
    sent, lost, late = (trace[count][in_pursuit(trace)].sum(axis=0) for count in ("sent", "lost", "late"))
    return tuple(
        LinkStats(names[i], names[j], int(sent[i, j]), int(lost[i, j]), int(late[i, j]))
        for i, j in np.argwhere(sent)
    )
