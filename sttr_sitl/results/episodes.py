"""Finds the stretch of a flight in which a gate was lost, so that trouble at other times is not blamed."""

import math
from dataclasses import dataclass

import numpy as np

from sttr_sitl.core.stamped import Array
from sttr_sitl.results.metrics import Mask, Metrics
from sttr_sitl.results.summary import GateResult
from sttr_sitl.scenario.metrics import COLLISIONS, OBSERVERS_FLYING

_SMALLEST_SCALE = 0.1
"""An excess is taken relative to the gate's limit, or to this where the limit is about zero."""
_CALM_SHARE = 0.5
"""A step with less than this share of the mean harm counts against an episode's going on."""


@dataclass(frozen=True)
class Episode:
    """When one gate was lost."""

    gate: GateResult
    harm: Array
    """Each step's share (steps,) in the gate's failure. They sum to 1."""
    steps: slice
    """The stretch in which the harm is densest."""


def episode_of(metrics: Metrics, gate: GateResult, scope: Mask) -> Episode | None:
    """Return the episode of a failed gate over the (steps, observers) of `scope`, if it has any steps."""
    counted = scope.any(axis=1)
    if not counted.any():
        return None
    harm = _harm(metrics, gate, scope)
    if not harm.any():  # A figure of the whole flight, such as a lag, or one with no data.
        harm = counted.astype(float)
    harm = harm / harm.sum()
    return Episode(gate, harm, _largest_sum(harm - _CALM_SHARE / counted.sum()))


def _harm(metrics: Metrics, gate: GateResult, scope: Mask) -> Array:
    """Return how far each step is past the limit, on a logarithmic scale.

    On a linear one, an error that grows would put the whole episode at its end, long after its cause.
    """
    times = metrics.trace["t"]
    sign = 1 if gate.bound == "max" else -1
    if gate.metric == COLLISIONS:
        return np.asarray(np.arange(len(times)) == np.abs(times - (gate.failed_at_s or 0.0)).argmin(), float)
    if gate.metric == OBSERVERS_FLYING:
        past = sign * ((metrics.flying & scope).sum(axis=1) - gate.limit)
        return np.asarray((past > 0) & scope.any(axis=1), float)
    if gate.metric not in metrics.samples:
        return np.zeros(len(times))
    past = np.where(scope, sign * (metrics.samples[gate.metric].values - gate.limit), math.nan)
    relative = np.fmax(past, 0.0) / max(abs(gate.limit), _SMALLEST_SCALE)
    return np.asarray(np.log1p(np.where(np.isfinite(relative), relative, 1.0)).sum(axis=1))


def _largest_sum(values: Array) -> slice:
    """Return the unbroken stretch of `values` (n,) whose sum is largest."""
    totals = np.concatenate([[0.0], np.cumsum(values)])
    stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
    return slice(int(np.argmin(totals[: stop + 1])), stop)
