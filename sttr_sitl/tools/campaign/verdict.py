"""Go, no-go or not enough runs, from exact (Clopper-Pearson) bounds on the pass rate."""

import bisect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum

from scipy.special import betaincinv

from sttr_sitl.core.errors import InputError
from sttr_sitl.tools.campaign.job import Outcome, RunStatus

_MOST_RUNS = 10**12
"""Ends the search for a number of runs that would decide. It is far beyond any real campaign."""
_LOWEST_CONFIDENCE = 0.5
"""Below this, the lower bound would lie above the upper."""
_HIGHEST_SHARE = 0.999999
"""No number of runs shows a share of 1."""


class Verdict(StrEnum):
    """Whether the runs show that a requirement is met."""

    GO = "go"
    NO_GO = "no-go"
    NOT_ENOUGH_RUNS = "not enough runs"


def lower_bound(passes: int, runs: int, confidence: float) -> float:
    """The one-sided lower bound: the p with P(X ≥ passes) = 1 - confidence, for X ~ Binomial(runs, p)."""
    return float(betaincinv(passes, runs - passes + 1, 1 - confidence)) if passes else 0.0


def upper_bound(passes: int, runs: int, confidence: float) -> float:
    """The one-sided upper bound: the p with P(X ≤ passes) = 1 - confidence."""
    return 1 - lower_bound(runs - passes, runs, confidence)


@dataclass(frozen=True)
class RunCounts:
    """Counts of runs by status."""

    passed: int = 0
    failed: int = 0
    errors: int = 0

    @classmethod
    def of(cls, outcomes: Iterable[Outcome]) -> "RunCounts":
        statuses = [outcome.status for outcome in outcomes]
        return cls(
            statuses.count(RunStatus.PASSED),
            statuses.count(RunStatus.FAILED),
            statuses.count(RunStatus.ERROR),
        )

    @property
    def runs(self) -> int:
        return self.passed + self.failed + self.errors

    def bounds(self, confidence: float) -> tuple[float, float]:
        """The lower and upper bound on the pass rate. An error widens both, as it could go either way."""
        return (
            lower_bound(self.passed, self.runs, confidence),
            upper_bound(self.passed + self.errors, self.runs, confidence),
        )

    def __str__(self) -> str:
        return f"{self.passed} passed, {self.failed} failed, {self.errors} error{'s' * (self.errors != 1)}"


@dataclass(frozen=True)
class Requirement:
    """The pass rate that a campaign must show, and at what confidence."""

    rate: float | None = None
    """The share of flights that must pass. None: every run of the campaign must."""
    confidence: float = 0.9

    def __post_init__(self) -> None:
        if self.rate is not None and not 0 < self.rate <= _HIGHEST_SHARE:
            raise InputError(f"--require: should be above 0 and below 1, such as 0.95, not {self.rate:g}")
        if not _LOWEST_CONFIDENCE <= self.confidence <= _HIGHEST_SHARE:
            raise InputError(f"--confidence: should be from 0.5 to below 1, not {self.confidence:g}")

    def verdict(self, tally: RunCounts) -> Verdict:
        """A go if the lower bound reaches the rate, and a no-go if the upper bound is below it."""
        if self.rate is None:
            if tally.failed:
                return Verdict.NO_GO
            return Verdict.GO if tally.passed == tally.runs > 0 else Verdict.NOT_ENOUGH_RUNS
        low, high = tally.bounds(self.confidence)
        if low >= self.rate:
            return Verdict.GO
        return Verdict.NO_GO if high < self.rate else Verdict.NOT_ENOUGH_RUNS

    def more_for_go(self, tally: RunCounts) -> int:
        """The fewest further runs that can give a go. They must all pass."""
        return _first(
            lambda n: self.verdict(RunCounts(tally.passed + n, tally.failed, tally.errors)) == Verdict.GO
        )

    def more_at_this_rate(self, tally: RunCounts) -> int | None:
        """About how many further runs give either answer, if they go as these did. None if none would."""

        def decided(more: int) -> bool:
            runs = tally.runs + more
            failed, errors = (round(count * runs / tally.runs) for count in (tally.failed, tally.errors))
            return (
                self.verdict(RunCounts(max(runs - failed - errors, 0), failed, errors))
                != Verdict.NOT_ENOUGH_RUNS
            )

        if self.rate is None or not tally.runs:
            return None
        settles = not tally.passed <= self.rate * tally.runs <= tally.passed + tally.errors
        return _first(decided) if settles else None

    def __str__(self) -> str:
        if self.rate is None:
            return "every run passes"
        return f"{self.rate * 100:g}% of flights pass, at {self.confidence * 100:g}% confidence"


def _first(holds: Callable[[int], bool]) -> int:
    """The least n ≥ 0 for which `holds`, by doubling and then bisection. It must stay true from there on."""
    beyond = 1
    while beyond < _MOST_RUNS and not holds(beyond):
        beyond *= 2
    return bisect.bisect_left(range(beyond), True, key=holds)
