"""Finds which of the varied settings drive failure. Errors are left out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from sttr_sitl.tools.campaign.axes import spelled
from sttr_sitl.tools.campaign.job import Outcome
from sttr_sitl.tools.campaign.plan import Plan
from sttr_sitl.tools.campaign.verdict import RunCounts

ESTIMATOR = "estimator.name"
_BINS = 5
"""Levels of a drawn number. More show a finer trend, with fewer runs and wider bounds in each."""


@dataclass(frozen=True)
class Level:
    """The runs that have one value of a setting, or one fifth of a drawn setting's values."""

    label: str
    at: float | str
    """Its place on an axis."""
    outcomes: list[Outcome]


@dataclass(frozen=True)
class Effect:
    """How much one varied setting changes the pass rate."""

    key: str
    levels: list[Level]
    share: float
    """Of the variance of passing, the share that the levels explain beyond chance: Kelley's ε²."""
    p_value: float
    """From Pearson's χ² test of independence."""

    @property
    def worst(self) -> Level:
        """The level with the lowest pass rate."""
        return min(self.levels, key=lambda level: RunCounts.of(level.outcomes).passed / len(level.outcomes))


def effects(plan: Plan, finished: Sequence[Outcome]) -> list[Effect]:
    """The effect of each varied setting on passing, the strongest first."""
    if not finished:
        return []
    settings = [plan.run(outcome.index).settings for outcome in finished]
    found = [_effect(key, _levels(plan, key, [s[key] for s in settings], finished)) for key in plan.keys]
    return sorted(found, key=lambda effect: -effect.share)


def _levels(plan: Plan, key: str, values: list[Any], outcomes: Sequence[Outcome]) -> list[Level]:
    numeric = all(type(value) in (int, float) for value in values)
    members: dict[Any, list[tuple[Any, Outcome]]] = defaultdict(list)
    groups: list[Any] = values if numeric else [spelled(value) for value in values]
    if numeric and key in plan.drawn and len(set(values)) > _BINS:
        groups = np.searchsorted(np.quantile(values, np.arange(1, _BINS) / _BINS), values).tolist()
    for group, value, outcome in zip(groups, values, outcomes, strict=True):
        members[group].append((value, outcome))
    levels = []
    for group in sorted(members) if numeric else members:
        own, runs = map(list, zip(*members[group], strict=True))
        if numeric:
            span = f"{own[0]:g}" if min(own) == max(own) else f"{min(own):.3g} to {max(own):.3g}"
            levels.append(Level(span, float(np.median(own)), runs))
        else:
            levels.append(Level(group, group, runs))
    return levels


def _effect(key: str, levels: list[Level]) -> Effect:
    runs = np.array([len(level.outcomes) for level in levels])
    passes = np.array([RunCounts.of(level.outcomes).passed for level in levels])
    total = runs.sum()
    rate = passes.sum() / runs.sum()
    if rate in (0, 1) or not 1 < len(levels) < total:
        return Effect(key, levels, 0.0, 1.0)
    chi_squared = (runs * (passes / runs - rate) ** 2).sum() / (rate * (1 - rate))
    share = 1 - (1 - chi_squared / total) * (total - 1) / (total - len(levels))
    return Effect(key, levels, max(float(share), 0.0), float(chdtrc(len(levels) - 1, chi_squared)))
