"""Judges a campaign's runs against its requirement, and bisects for where a search breaks."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sttr_sitl.tools.campaign.axes import spelled
from sttr_sitl.tools.campaign.job import Outcome
from sttr_sitl.tools.campaign.plan import Plan
from sttr_sitl.tools.campaign.verdict import Requirement, RunCounts, Verdict


@dataclass(frozen=True)
class Bracket:
    """How far the search has come for one combination of the grid."""

    settings: dict[str, Any]
    key: str
    holds: float | None
    """The hardest value known to meet the requirement."""
    breaks: float | None
    """The easiest value known not to."""
    next_cell: int | None
    """What to fly next. None once the search is over."""
    steps_left: int
    """The most values that remain to be flown, the next included."""

    def __str__(self) -> str:
        holds, breaks = (f"{self.key}={spelled(value)}" for value in (self.holds, self.breaks))
        if self.holds is None:
            return "not yet searched" if self.breaks is None else f"does not hold even at {breaks}"
        if self.breaks is None:
            return f"holds at {holds}" + (", the end of the range" if self.next_cell is None else "")
        return f"holds at {holds}, and not at {breaks}"


def brackets(plan: Plan, requirement: Requirement, outcomes: Mapping[int, Outcome]) -> list[Bracket]:
    """The state of the search for each combination of the grid. It follows from the stored runs alone."""
    if plan.search is None:
        return []
    key = plan.search.key
    values = plan.search.values
    found = []
    for first in range(0, len(plan.cells), len(values)):
        good = -1
        bad = len(values)
        while (step := _next_step(good, bad, len(values))) is not None:
            indices = plan.indices(first + step)
            if not all(index in outcomes for index in indices):
                break
            holds = requirement.verdict(RunCounts.of(outcomes[index] for index in indices)) == Verdict.GO
            good, bad = (step, bad) if holds else (good, step)
        ends_left = (good < 0) + (bad == len(values))
        halvings_left = (min(bad, len(values) - 1) - max(good, 0) - 1).bit_length()
        found.append(
            Bracket(
                settings={name: value for name, value in plan.cells[first].items() if name != key},
                key=key,
                holds=values[good] if good >= 0 else None,
                breaks=values[bad] if bad < len(values) else None,
                next_cell=None if step is None else first + step,
                steps_left=0 if step is None else ends_left + halvings_left,
            )
        )
    return found


def to_fly(plan: Plan, requirement: Requirement, outcomes: Mapping[int, Outcome]) -> tuple[list[int], int]:
    """The indices of the runs that can start now, and the largest number that may follow them."""
    cells = list(range(len(plan.cells)))
    later = 0
    if plan.search:
        searches = brackets(plan, requirement, outcomes)
        cells = [bracket.next_cell for bracket in searches if bracket.next_cell is not None]
        later = plan.runs * (sum(bracket.steps_left for bracket in searches) - len(cells))
    return sorted(index for cell in cells for index in plan.indices(cell) if index not in outcomes), later


def _next_step(good: int, bad: int, count: int) -> int | None:
    """The index of the value to try: the easy end, the hard end, then midpoints. None when done."""
    if bad - good == 1:
        return None
    if good < 0:
        return 0
    return count - 1 if bad == count else (good + bad) // 2


@dataclass(frozen=True)
class Cell:
    """One combination of the grid. Cells share their draws, so each is judged alone and none are pooled."""

    settings: dict[str, Any]
    tally: RunCounts
    bounds: tuple[float, float]
    """The lower and upper bound on the pass rate, from 0 to 1."""
    verdict: Verdict
    more_for_go: int | None
    """The fewest further runs that can give a go. None if the cell is decided."""
    more_at_this_rate: int | None
    """About how many further runs decide it, at the pass rate so far."""
    expected_verdict: Verdict = Verdict.GO
    """The verdict that more runs would give at the pass rate so far."""

    @property
    def pass_rate(self) -> str:
        """The bounds as percentages, rounded outwards so that neither looks better than it is."""
        low = math.floor(self.bounds[0] * 1e4) / 100
        high = math.ceil(self.bounds[1] * 1e4) / 100
        return f"{low:g}% to {high:g}%"

    @property
    def advice(self) -> str:
        """How many more runs are needed, in words. Empty if the cell is decided."""
        if self.more_for_go is None:
            return ""
        least = f"{self.more_for_go} more give a go if all pass"
        if self.more_at_this_rate is None or (
            self.more_at_this_rate == self.more_for_go and self.expected_verdict == Verdict.GO
        ):
            return least
        return f"{least}; at this rate, about {self.more_at_this_rate} more give a {self.expected_verdict}"


@dataclass(frozen=True)
class Answer:
    """The result of a whole campaign: its counts, each cell's verdict and each search's bracket."""

    requirement: Requirement
    tally: RunCounts
    cells: list[Cell]
    brackets: list[Bracket]
    unflown: int

    @property
    def verdict(self) -> Verdict:
        """The overall verdict. A go needs one in every cell, or for a search, at the easy end."""
        verdicts = {cell.verdict for cell in self.cells}
        if self.brackets:
            verdicts = {Verdict.NO_GO if bracket.holds is None else Verdict.GO for bracket in self.brackets}
        if self.unflown or (self.brackets and self.tally.errors):
            return Verdict.NOT_ENOUGH_RUNS
        if Verdict.NO_GO in verdicts:
            return Verdict.NO_GO
        return Verdict.GO if verdicts == {Verdict.GO} else Verdict.NOT_ENOUGH_RUNS

    @property
    def headline(self) -> str:
        """The result in a word or two, for the terminal and the report."""
        if self.unflown:
            return "unfinished"
        if self.brackets:
            return "errors" if self.tally.errors else "searched"
        if self.requirement.rate is None:
            if self.tally.errors:
                return "errors"
            return "failed" if self.tally.failed else "passed"
        return self.verdict

    @property
    def exit_status(self) -> int:
        """0 for a go, 3 for errors, and otherwise 1.

        With a required rate, errors give 3 only if the verdict is open, since the bounds allow for them.
        """
        allowed_for = self.requirement.rate is not None and self.verdict != Verdict.NOT_ENOUGH_RUNS
        if self.tally.errors and not allowed_for:
            return 3
        return 0 if self.verdict == Verdict.GO else 1

    @property
    def runs_needed(self) -> int | None:
        """The least `--runs` that can turn an open answer into a go."""
        needs = [cell.tally.runs + cell.more_for_go for cell in self.cells if cell.more_for_go]
        return max(needs, default=None) if self.headline == Verdict.NOT_ENOUGH_RUNS else None


def answer(plan: Plan, requirement: Requirement, outcomes: Mapping[int, Outcome]) -> Answer:
    """Judge the stored `outcomes`, which are keyed by run index."""
    by_cell = defaultdict(list)
    for index, outcome in outcomes.items():
        by_cell[index % len(plan.cells)].append(outcome)
    cells = []
    for number in sorted(by_cell):
        tally = RunCounts.of(by_cell[number])
        verdict = requirement.verdict(tally)
        undecided = verdict == Verdict.NOT_ENOUGH_RUNS and requirement.rate is not None
        cells.append(
            Cell(
                settings=plan.cells[number],
                tally=tally,
                bounds=tally.bounds(requirement.confidence),
                verdict=verdict,
                more_for_go=requirement.more_for_go(tally) if undecided else None,
                more_at_this_rate=requirement.more_at_this_rate(tally) if undecided else None,
                expected_verdict=Verdict.GO
                if tally.passed > (requirement.rate or 0) * tally.runs
                else Verdict.NO_GO,
            )
        )
    now, later = to_fly(plan, requirement, outcomes)
    searches = brackets(plan, requirement, outcomes)
    return Answer(requirement, RunCounts.of(outcomes.values()), cells, searches, len(now) + later)
