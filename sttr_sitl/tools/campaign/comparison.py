"""Compares the variants in a campaign's grid, flight by flight on the same draws."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.metrics import describe
from sttr_sitl.tools.campaign.axes import Grid, spelled
from sttr_sitl.tools.campaign.job import Outcome, RunStatus
from sttr_sitl.tools.campaign.plan import Plan, label

SIGNIFICANCE_LEVEL = 0.05
"""The conventional 5%: how often chance alone shows a difference or an effect."""
FEWEST_PAIRS = 6
"""With five pairs, chance alone puts every difference on one side more often than the level allows."""
PASS_RATE = "pass_rate"
"""The name under which passing is compared, beside the metrics."""
_COMPARED_METRICS = (
    "position_rmse_m",
    "relative_position_rmse_m",
    "velocity_rmse_m_s",
    "tracked_fraction",
    "on_target_fraction",
    "standoff_rmse_m",
    "min_separation_m",
)
"""A few for the estimator, the detector and the controller. Each further one adds differences by chance."""
_VARIANT_KEYS = ("estimator.name", "perception.detector", "perception.detector_weights", "pursuit.controller")
_ALL_PAIRS_UP_TO = 6
"""Every two of so many variants are compared, as many as there are shipped estimators."""

Pair = tuple[Outcome, Outcome]
"""The baseline's run and the variant's, on one draw."""


class Conclusion(StrEnum):
    """What the runs show of a variant, against its baseline, in one metric."""

    BETTER = "better"
    WORSE = "worse"
    NO_DIFFERENCE = "no difference shown"
    TOO_FEW = "too few pairs"


@dataclass(frozen=True)
class Difference:
    """One metric of the variant less the baseline's, in the metric's unit."""

    metric: str
    values: Array
    """The baseline's and the variant's value, (pairs, 2), over the pairs in which both have one."""
    interval: tuple[float, float] | None
    """The two-sided confidence interval of the mean difference. None with fewer than FEWEST_PAIRS."""

    @property
    def differences(self) -> Array:
        return self.values[:, 1] - self.values[:, 0]

    @property
    def mean(self) -> float:
        return float(self.differences.mean())

    @property
    def higher_is_better(self) -> bool:
        return self.metric == PASS_RATE or describe(self.metric).better == "higher"

    @property
    def conclusion(self) -> Conclusion:
        """Better or worse only if the whole interval is on one side of 0."""
        if self.interval is None:
            return Conclusion.TOO_FEW
        low, high = self.interval
        if low <= 0 <= high:
            return Conclusion.NO_DIFFERENCE
        return Conclusion.BETTER if (low > 0) == self.higher_is_better else Conclusion.WORSE


@dataclass(frozen=True)
class PairedComparison:
    """Two values of `key`, with the grid's other keys at `settings`."""

    key: str
    baseline: str
    variant: str
    settings: dict[str, Any]
    pairs: list[Pair]
    """Every draw that both have flown, also those with an error."""
    differences: list[Difference]

    @property
    def title(self) -> str:
        where = f", at {label(self.settings)}" if self.settings else ""
        return f"{self.variant} against {self.baseline}{where}"

    @property
    def failures(self) -> list[Pair]:
        """The pairs in which either run did not pass."""
        return [pair for pair in self.pairs if any(run.status != RunStatus.PASSED for run in pair)]

    @property
    def summary(self) -> str:
        """What the pairs show, in a sentence or two. It says so if any were left out."""
        shown = [
            f"{conclusion} in {', '.join(names)}"
            for conclusion in (Conclusion.BETTER, Conclusion.WORSE)
            if (names := [each.metric for each in self.differences if each.conclusion == conclusion])
        ]
        if all(each.conclusion == Conclusion.TOO_FEW for each in self.differences):
            shown = [f"{Conclusion.NO_DIFFERENCE}, which takes at least {FEWEST_PAIRS} finished pairs"]
        text = f"{self.title}: {'; '.join(shown) or Conclusion.NO_DIFFERENCE}."
        fewest = min((len(each.values) for each in self.differences), default=0)
        if left_out := len(self.pairs) - fewest:
            text += (
                f" Up to {left_out} of {len(self.pairs)} pairs are left out for an error or a missing value."
            )
        return text


def comparisons(plan: Plan, outcomes: Mapping[int, Outcome]) -> list[PairedComparison]:
    """Compare the variants within each combination of the other keys.

    Combinations share their draws, so pooling them would count each seed several times.
    """
    grid = _variant_grid(plan)
    if grid is None:
        return []
    alike: dict[str, list[int]] = {}
    for cell, settings in enumerate(plan.cells):
        alike.setdefault(spelled(settings | {grid.key: None}), []).append(cell)
    found = []
    for cells in alike.values():
        for first, second in _matches(cells):
            indices = zip(plan.indices(first), plan.indices(second), strict=True)
            pairs = [(outcomes[a], outcomes[b]) for a, b in indices if a in outcomes and b in outcomes]
            if pairs:
                found.append(
                    PairedComparison(
                        key=grid.key,
                        baseline=spelled(plan.cells[first][grid.key]),
                        variant=spelled(plan.cells[second][grid.key]),
                        settings={key: value for key, value in plan.cells[first].items() if key != grid.key},
                        pairs=pairs,
                        differences=list(_differences(pairs)),
                    )
                )
    return found


def _variant_grid(plan: Plan) -> Grid | None:
    """The first grid that chooses an estimator, a detector or a controller, or else the first of all."""
    grids = [grid for grid in plan.grids if len(grid.values) > 1]
    preferred = [grid for grid in grids if grid.key in _VARIANT_KEYS]
    return next(iter(preferred or grids), None)


def _matches(cells: list[int]) -> list[tuple[int, int]]:
    """Each baseline's cell with a variant's. Among many variants, the first is the only baseline."""
    if len(cells) <= _ALL_PAIRS_UP_TO:
        return list(itertools.combinations(cells, 2))
    return [(cells[0], cell) for cell in cells[1:]]


def _differences(pairs: Sequence[Pair]) -> Iterator[Difference]:
    """Runs that failed a gate count like any other, since leaving them out would flatter their variant."""
    finished = [pair for pair in pairs if all(run.status != RunStatus.ERROR for run in pair)]
    if not finished:
        return
    passes = np.array([[run.status == RunStatus.PASSED for run in pair] for pair in finished], float)
    yield Difference(PASS_RATE, passes, _rate_interval(passes) if len(passes) >= FEWEST_PAIRS else None)
    for metric in _COMPARED_METRICS:
        values = np.array([[run.metrics.get(metric) for run in pair] for pair in finished], float)
        values = values[np.isfinite(values).all(axis=1)]
        if len(values):
            yield Difference(metric, values, _mean_interval(values) if len(values) >= FEWEST_PAIRS else None)


def _mean_interval(values: Array) -> tuple[float, float]:
    """Return Student's t interval of the mean difference, for paired `values` (pairs, 2)."""
    differences = values[:, 1] - values[:, 0]
    standard_error = differences.std(ddof=1) / math.sqrt(len(differences))
    reach = stdtrit(len(differences) - 1, 1 - SIGNIFICANCE_LEVEL / 2) * standard_error
    return float(differences.mean() - reach), float(differences.mean() + reach)


def _rate_interval(passes: Array) -> tuple[float, float]:
    """Return Bonett and Price's interval of the difference in pass rate, for `passes` (pairs, 2) of 0 or 1.

    It is Wald's interval after adding one pair that only the variant passes, and one that only the baseline
    does. So it keeps a width even if every pair agrees.
    """
    count = len(passes) + 2
    gained = (np.sum(passes[:, 1] > passes[:, 0]) + 1) / count
    lost = (np.sum(passes[:, 1] < passes[:, 0]) + 1) / count
    reach = ndtri(1 - SIGNIFICANCE_LEVEL / 2) * math.sqrt((gained + lost - (gained - lost) ** 2) / count)
    return max(float(gained - lost - reach), -1.0), min(float(gained - lost + reach), 1.0)
