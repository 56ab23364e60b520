"""A study as tables: its figures with confidence intervals, and the verdict on each claim."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import bootstrap

from sttr_sitl.autonomy.estimation.registry import SHIPPED, message_bytes
from sttr_sitl.core.stamped import Array
from sttr_sitl.tools.paper.study import NEIGHBOURS, Result, Study

COMPARABLE = (0.8, 1.25)
"""Two errors are comparable if their ratio is within this. Our choice: the paper gives no figure."""
_RESAMPLES = 2000
"""Bootstrap resamples. More make the ends of an interval steadier, and take longer."""
_TEAM = 6
"""The number of observers in Section VI-A."""
_BEARING_FLOATS = 6
"""A bearing comes with the camera's position, and a rate with its velocity."""


@dataclass(frozen=True)
class Interval:
    """A figure with its 95% percentile-bootstrap interval over layouts."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.2f} ({self.low:.2f}-{self.high:.2f})"


@dataclass(frozen=True)
class Claim:
    """One of the claims, with the ratio that tests it and the verdict."""

    text: str
    ratios: dict[str, Interval]
    """By path."""
    verdict: str


def interval(statistic: Callable[..., Array], *samples: Array) -> Interval:
    """`statistic` of paired `samples`, each (layouts,), with its bootstrap interval."""
    rng = np.random.default_rng(0)
    found = bootstrap(samples, statistic, paired=True, n_resamples=_RESAMPLES, method="percentile", rng=rng)
    return Interval(float(statistic(*samples, axis=-1)), *map(float, found.confidence_interval))


def figures(result: Result) -> tuple[Interval, Interval, Interval]:
    """Position RMSE in m, velocity RMSE in m/s and lag in s."""
    position, velocity = (interval(_root_mean, each) for each in (result.position_mse, result.velocity_mse))
    return position, velocity, interval(np.mean, result.lag_s)


def message_size(result: Result) -> tuple[int, int]:
    """The floats that the estimator needs in each broadcast, and the bytes of the whole message."""
    kind = SHIPPED[result.settings.name]
    views = 1 + min(kind.relayed_views, NEIGHBOURS)
    floats = views * _BEARING_FLOATS * (1 + kind.uses_rates) + kind.shared_floats
    return floats, message_bytes(result.settings, _TEAM)


def claims(study: Study) -> list[Claim]:
    """Test each claim, as a ratio of two estimators' figures on the same layouts."""

    def judge(text: str, figure: str, ours: str, theirs: str, limits: tuple[float, float]) -> Claim:
        statistic = _ratio if figure == "lag_s" else _root_ratio
        ratios = {
            path: interval(statistic, getattr(results[ours], figure), getattr(results[theirs], figure))
            for path, results in study.items()
        }
        low, high = limits
        if all(low < each.low and each.high < high for each in ratios.values()):
            return Claim(text, ratios, "holds")
        refuted = any(each.high < low or each.low > high for each in ratios.values())
        return Claim(text, ratios, "does not hold" if refuted else "unclear")

    better = (-np.inf, 1.0)
    baselines = ("stt", "cikf", "cmkf", "cikf tuned", "cmkf tuned")
    return [
        *(judge(f"velocity: stt-r beats {b}", "velocity_mse", "stt-r", b, better) for b in baselines),
        judge("lag: stt-r beats stt", "lag_s", "stt-r", "stt", better),
        judge("position: stt-r beats stt", "position_mse", "stt-r", "stt", better),
        *(
            judge(f"position: stt-r is like {b}", "position_mse", "stt-r", b, COMPARABLE)
            for b in baselines[:3]
        ),
        judge("position: range-aware beats stt-r", "position_mse", "range-aware", "stt-r", better),
        judge("velocity: range-aware beats stt-r", "velocity_mse", "range-aware", "stt-r", better),
    ]


def tables(study: Study) -> dict[str, list[list[str]]]:
    """By title, rows of text of which the first is the header."""
    made = {}
    for path, results in study.items():
        header = ["Estimator", "Position RMSE, m", "Velocity RMSE, m/s", "Lag, s"]
        rows = [[label, *map(str, figures(result))] for label, result in results.items()]
        made[f"The {path}, with 95% intervals"] = [header, *rows]
    results = next(iter(study.values()))
    rows = [[label, *map(str, message_size(each))] for label, each in results.items() if label in SHIPPED]
    made["Sent by one observer in one step"] = [["Estimator", "Floats", "Bytes of the whole message"], *rows]
    rows = [[each.text, *map(str, each.ratios.values()), each.verdict] for each in claims(study)]
    made["Claims, as ratios of errors"] = [["Claim", *(path.title() for path in study), "Verdict"], *rows]
    return made


def notes(study: Study) -> list[str]:
    """Lines on what the tuned filters were tuned to, and how often each 95% region held the truth."""
    lines = []
    for label, result in next(iter(study.values())).items():
        if label not in SHIPPED:
            keys = SHIPPED[result.settings.name].tunable
            lines.append(f"{label}: " + ", ".join(f"{key} {getattr(result.settings, key):g}" for key in keys))
    for path, results in study.items():
        lines += [
            f"{label}'s 95% region held the truth {result.coverage.mean():.1%} of the time on the {path}"
            for label, result in results.items()
            if result.coverage is not None
        ]
    return lines


def _root_mean(squares: Array, axis: int) -> Array:
    return np.sqrt(squares.mean(axis))


def _ratio(ours: Array, theirs: Array, axis: int) -> Array:
    return ours.mean(axis) / theirs.mean(axis)


def _root_ratio(ours: Array, theirs: Array, axis: int) -> Array:
    return np.sqrt(_ratio(ours, theirs, axis))
