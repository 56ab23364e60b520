"""The one verdict on a flight, from take-off to landing: its collisions, its gates and its warnings."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sttr_sitl.results.causes import explain
from sttr_sitl.results.coverage import EXTREMES
from sttr_sitl.results.episodes import episode_of
from sttr_sitl.results.metrics import Mask, Metrics
from sttr_sitl.results.misses import count_misses, count_misses_by_observer, miss_causes
from sttr_sitl.results.summary import GateResult, LinkStats, Provenance, Summary
from sttr_sitl.results.trace import Trace, in_pursuit, pursuit_span
from sttr_sitl.results.warnings import flight_warnings
from sttr_sitl.scenario.gates import Gate
from sttr_sitl.scenario.metrics import COLLISIONS, OBSERVERS_FLYING, metric_names
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.collision import Contact


@dataclass(frozen=True)
class Ending:
    """What the verdict needs besides the steps. The recording keeps it, so that it can be judged alone."""

    error: str | None = None
    """Why the run stopped early."""
    warnings: tuple[str, ...] = ()
    """What the simulator or the onboard programs warned of."""
    stored_collisions: GateResult | None = None
    """The failed gate of a flight from before release 0.4, whose steps do not hold its collisions."""


def judge(
    metrics: Metrics, scenario: Scenario, origin: Provenance, ending: Ending, collisions: Sequence[Contact]
) -> Summary:
    """Give the verdict on a flight. It passes only if it finished, touched nothing and kept every gate."""
    volumes = {
        "min_keep_out_distance_m": scenario.safety.keep_out,
        "min_obstacle_distance_m": scenario.world.obstacles,
    }
    implied = [Gate(metric=metric, min=0) for metric, listed in volumes.items() if listed]
    separation_m = scenario.gates.min_separation_m
    if separation_m is not None and not metrics.is_measured("min_separation_m"):
        implied.append(Gate(metric="min_observer_separation_m", min=separation_m))  # which needs no truth
    judged = [each for gate in (*scenario.gates.bounds(), *implied) for each in _results(metrics, gate)]
    warnings = [*ending.warnings, *flight_warnings(metrics, scenario, origin)]
    span = pursuit_span(metrics.trace)
    error = ending.error
    if error is None and span is None:
        error = "the run ended before the pursuit began"
    if collided := _collision_gate(collisions) or ending.stored_collisions:
        # The flight has failed, whatever stopped it afterwards.
        judged.insert(0, (collided, np.ones(metrics.flying.shape, bool)))
        if error is not None:
            warnings.insert(
                0, f"After the collision the run stopped early, so its figures are partial: {error}"
            )
        error = None
    misses = miss_causes(metrics.trace, scenario, metrics.camera)
    gates = [gate for gate, _ in judged]
    episodes = [
        episode_of(metrics, gate, scope) for gate, scope in judged if gate.measured and not gate.passed
    ]
    causes = explain(metrics, misses, scenario, list(filter(None, episodes))) if error is None else []
    names = metric_names(scenario.estimator.shadows, live=bool(metrics.trace["live"].any()))
    return Summary(
        name=scenario.name,
        sim=origin.sim,
        seed=scenario.seed,
        passed=error is None and all(gate.passed for gate in gates),
        error=error,
        gates=tuple(gates),
        pursuit_s=span,
        metrics={name: metrics.value(name) for name in names},
        links=_links(metrics.trace, scenario.observers.names),
        versions=dict(origin.versions),
        replay_of=origin.replay_of,
        warnings=tuple(dict.fromkeys(warnings)),
        causes=tuple(cause.sentence for cause in causes),
        misses=count_misses(misses),
        misses_by_observer=count_misses_by_observer(misses, scenario.observers.names),
        cause_times_s=tuple(cause.start_t for cause in causes),
        not_measured=tuple(name for name in names if not metrics.is_measured(name)),
        field_flight=origin.field_flight,
    )


def _collision_gate(collisions: Sequence[Contact]) -> GateResult | None:
    """Return a failed gate that counts the collisions and names the first, or None if there were none."""
    if not collisions:
        return None
    first = min(collisions, key=lambda each: each.t)
    return GateResult(
        name=f"collisions ({first})",
        metric=COLLISIONS,
        bound="max",
        limit=0,
        value=len(collisions),
        passed=False,
        failed_at_s=first.t,
    )


def _results(metrics: Metrics, gate: Gate) -> Iterator[tuple[GateResult, Mask]]:
    """Yield the result of each of a gate's bounds, with the (steps, observers) that it judges."""
    scope = metrics.scope(gate.metric, gate.start_s, gate.end_s, gate.observers)
    value = metrics.value(gate.metric, scope)
    sides: tuple[tuple[Literal["min", "max"], float | None, int], ...] = (
        ("min", gate.min, -1),
        ("max", gate.max, 1),
    )
    for bound, limit, sign in sides:
        if limit is not None:
            kept = value is not None and sign * (value - limit) <= 0
            # A distance that was broken stays broken, whatever happened in the steps that are not known.
            is_broken_for_good = value is not None and not kept and gate.metric in EXTREMES
            measured = is_broken_for_good or metrics.is_measured(gate.metric, scope)
            result = GateResult(
                name=_name(gate),
                metric=gate.metric,
                bound=bound,
                limit=limit,
                value=value,
                passed=kept and measured,
                failed_at_s=_moment(metrics, gate.metric, scope, limit, sign)
                if measured and not kept
                else None,
                measured=measured,
            )
            yield result, scope


def _name(gate: Gate) -> str:
    whose = f" of {', '.join(gate.observers)}" if gate.observers else ""
    start = "" if gate.start_s is None else f" from {gate.start_s:g} s"
    end = "" if gate.end_s is None else f" until {gate.end_s:g} s"
    return gate.metric + whose + start + end


def _moment(metrics: Metrics, name: str, scope: Mask, limit: float, sign: int) -> float | None:
    """The start of the stretch of steps that is past the limit by most in all, or else of the window."""
    times = metrics.trace["t"]
    counted = scope.any(axis=1)
    if not counted.any():
        return None
    if name == OBSERVERS_FLYING:
        too_few_or_many = sign * ((metrics.flying & scope).sum(axis=1) - limit) > 0
        return float(times[(too_few_or_many & counted).argmax()])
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
