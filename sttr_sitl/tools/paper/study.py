"""Running every estimator on the same random layouts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2

from sttr_sitl.autonomy.estimation.registry import SHIPPED
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.core.stamped import Array
from sttr_sitl.results.errors import velocity_lag
from sttr_sitl.tools.estimate.draws import Draws
from sttr_sitl.tools.estimate.tuning import cost, fit
from sttr_sitl.tools.paper.lockstep import Beliefs, run_lockstep
from sttr_sitl.tools.paper.setting import PATHS, paper_draws

NEIGHBOURS = 3
"""Each observer hears its three nearest, as in Section VI-A."""
SETTLING_S = 5.0
"""The start is not scored, since the paper's estimators begin at the observer's own position."""
KALMAN = ("ckf", "cikf", "cmkf")
TUNING_SEED = 2**32
"""Beyond what --seed takes, so the Kalman filters are never tuned on the layouts that are reported."""
_TUNING_LAYOUTS = 8
_TUNING_EVALUATIONS = 12
"""With the number of layouts above, this trades the command's time for a better tuning."""
_LAYOUTS_AT_ONCE = 10
"""Layouts in one batch. More are faster, and take more memory."""


@dataclass(frozen=True)
class Result:
    """One estimator on one path. Figures are per layout, over all observers, after settling."""

    label: str
    settings: EstimatorSettings
    position_mse: Array
    velocity_mse: Array
    lag_s: Array
    coverage: Array | None
    """How often the 95% region of position and velocity held the truth."""
    rmse_in_time: Array
    """(steps, 2): of position and of velocity, over all layouts."""
    example: Array
    """(steps, 6): the first observer's estimate in the first layout."""


Study = dict[str, dict[str, Result]]
"""By path, then by label."""


def compared_estimators() -> Iterator[tuple[str, EstimatorSettings]]:
    """Each estimator with Table I's values, and the Kalman filters also tuned on layouts of their own."""
    tuning_draws = [paper_draws(path, _TUNING_LAYOUTS, TUNING_SEED) for path in PATHS]

    def objective(settings: EstimatorSettings) -> float:
        errors = [
            _squared_errors(_run(settings, draws), draws)[:, draws.times >= SETTLING_S]
            for draws in tuning_draws
        ]
        return sum(cost(*np.sqrt(each.mean((0, 1)))) for each in errors)

    for name in (*KALMAN, "stt", "stt-r", "range-aware"):
        settings = EstimatorSettings(name=name)
        yield name, settings
        if name in KALMAN:
            yield f"{name} tuned", fit(objective, settings, _TUNING_EVALUATIONS)


def measure(label: str, settings: EstimatorSettings, draws: Draws) -> Result:
    """Run one estimator on all of `draws`, and compute its errors."""
    times = draws.times
    settled = times >= SETTLING_S
    squares = []
    lags = []
    coverage = []
    examples = []
    for first in range(0, len(draws.truth), _LAYOUTS_AT_ONCE):
        some = draws.runs(slice(first, first + _LAYOUTS_AT_ONCE))
        beliefs = _run(settings, some)
        squares.append(_squared_errors(beliefs, some))
        examples.append(beliefs.means[0, :, 0].copy())
        for means, truth in zip(beliefs.means, some.truth, strict=True):
            lags.append(velocity_lag(times[settled], means[settled, :, 3:].mean(1), times, truth[:, 3:]))
        if beliefs.covariances is not None:
            errors = (beliefs.means - some.truth[:, :, None])[..., None]
            distances = (errors.mT @ np.linalg.solve(beliefs.covariances, errors))[:, settled, :, 0, 0]
            coverage += (distances < chi2.ppf(0.95, 6)).mean((1, 2)).tolist()
    squared = np.concatenate(squares)
    position, velocity = squared[:, settled].mean(1).T
    held = np.array(coverage) if coverage else None
    in_time = np.sqrt(squared.mean(0))
    return Result(
        label, settings, position, velocity, np.array(lags, dtype=float), held, in_time, examples[0]
    )


def _run(settings: EstimatorSettings, draws: Draws) -> Beliefs:
    return run_lockstep(SHIPPED[settings.name](settings), draws, NEIGHBOURS)


def _squared_errors(beliefs: Beliefs, draws: Draws) -> Array:
    """(runs, steps, 2): of position and of velocity, averaged over the observers."""
    errors = beliefs.means - draws.truth[:, :, None]
    return (errors**2).reshape(*errors.shape[:-1], 2, 3).sum(-1).mean(2)
