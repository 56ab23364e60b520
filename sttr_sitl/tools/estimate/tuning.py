"""Fitting an estimator's settings to data with truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from sttr_sitl.autonomy.estimation.registry import estimator_class
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.logs import BearingLog, Track
from sttr_sitl.results.errors import Accuracy
from sttr_sitl.tools.estimate.log_run import LogSettings, estimate_log, score

FITTED_SHARE = 2 / 3
"""The first part of each log is fitted, and the rest held out. More fits better, but checks less."""
SETTLING_S = 2.0
"""Each part starts afresh, and this much is not scored. Longer hides more of the start, but uses data."""
_DIGITS = 3
"""Significant digits of a fitted value, so that the printed setting is the one that was scored."""
_FINEST_STEP = 0.05
"""The search ends at this step in the logarithm, about 5%. Finer costs more evaluations."""
_NO_ESTIMATE_COST = 100.0
"""Above any real `cost`, and finite so that the optimiser's model of it stays defined."""


@dataclass(frozen=True)
class Flight:
    """A bearing log with the target's true track."""

    name: str
    log: BearingLog
    truth: Track


def cost(position_rmse_m: float | None, velocity_rmse_m_s: float | None) -> float:
    """log(position RMSE × velocity RMSE): a tenth off either counts the same, whatever the units."""
    if position_rmse_m is None or velocity_rmse_m_s is None:
        return _NO_ESTIMATE_COST
    return math.log(max(position_rmse_m * velocity_rmse_m_s, np.finfo(float).tiny))


def fit(
    objective: Callable[[EstimatorSettings], float], start: EstimatorSettings, evaluations: int
) -> EstimatorSettings:
    """Minimise over the estimator's `tunable` settings with COBYQA, which needs no derivatives.

    Fractions are searched on a logit scale and the rest on a logarithmic one, within their bounds.
    """
    keys = estimator_class(start.name).tunable
    if not keys:
        raise InputError(f"estimator.name: {start.name!r} lists no tunable settings")
    limits = np.array([_limits(key) for key in keys])
    fraction = limits[:, 1] < 1

    def encode(values: Array) -> Array:
        return np.where(fraction, logit(np.minimum(values, limits[:, 1])), np.log(values))

    def settings_at(point: Array) -> EstimatorSettings:
        values = np.clip(np.where(fraction, expit(point), np.exp(point)), *limits.T)
        return start.model_copy(
            update={k: float(f"{v:.{_DIGITS}g}") for k, v in zip(keys, values, strict=True)}
        )

    found = minimize(
        lambda point: objective(settings_at(point)),
        encode(np.clip([getattr(start, key) for key in keys], *limits.T)),
        method="COBYQA",
        bounds=list(zip(encode(limits[:, 0]), encode(limits[:, 1]), strict=True)),
        options={"maxfev": evaluations, "final_tr_radius": _FINEST_STEP},
    )
    return settings_at(found.x)


def _limits(key: str) -> tuple[float, float]:
    """The least and greatest value of an estimator setting."""
    schema = EstimatorSettings.model_json_schema()["properties"].get(key, {})
    if schema.get("minimum", 0) <= 0:
        raise InputError(f"estimator.{key} cannot be tuned: it is not a setting with positive bounds")
    return schema["minimum"], schema["maximum"]


def split(flight: Flight) -> tuple[Flight, Flight]:
    """The part to fit and the part to hold out."""
    times = flight.log.times
    known = flight.truth.times
    first = max(times[0], known[0])
    last = min(times[-1], known[-1])
    if (last - first) * (1 - FITTED_SHARE) < 2 * SETTLING_S:
        least_s = 2 * SETTLING_S / (1 - FITTED_SHARE)
        raise InputError(
            f"{flight.name}: tuning needs {least_s:.0f} s with truth, but has {last - first:.1f} s"
        )
    cut = first + FITTED_SHARE * (last - first)
    return _part(flight, first, cut), _part(flight, cut, np.nextafter(last, np.inf))


def _part(flight: Flight, start: float, end: float) -> Flight:
    log = flight.log
    times = log.times[(log.times >= start) & (log.times < end)]
    measurements = tuple(row for row in log.measurements if start <= row.t < end)
    if not measurements:
        raise InputError(
            f"{flight.name}: no bearings from t = {start:.1f} to {end:.1f} s, so it cannot be split"
        )
    misses = tuple(row for row in log.misses if start <= row.t < end)
    return replace(flight, log=BearingLog(times, log.observers, measurements, misses))


def evaluate(flight: Flight, settings: LogSettings) -> Accuracy:
    """The estimator's errors on `flight`, over all observers, after SETTLING_S."""
    settled_t = flight.log.times[0] + SETTLING_S
    return score(
        (each for _, each in estimate_log(flight.log, settings) if each.t >= settled_t), flight.truth
    )


def mean_cost(scores: Sequence[Accuracy]) -> float:
    return float(np.mean([cost(each.position_rmse_m, each.velocity_rmse_m_s) for each in scores]))


def tune(flights: Sequence[Flight], settings: LogSettings, evaluations: int) -> LogSettings:
    """The settings that do best on `flights`, each of which counts the same."""
    for flight in flights:
        if evaluate(flight, settings).position_rmse_m is None:
            raise InputError(f"{flight.name}: no two bearings in it meet, so there is no estimate to tune")

    def using(estimator: EstimatorSettings) -> LogSettings:
        return settings.model_copy(update={"estimator": estimator})

    def objective(estimator: EstimatorSettings) -> float:
        return mean_cost([evaluate(flight, using(estimator)) for flight in flights])

    return using(fit(objective, settings.estimator, evaluations))
