"""Bisection along one setting, for the hardest value at which the requirement still holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sttr_sitl.tools.campaign.axes import spelled
from sttr_sitl.tools.campaign.outcome import Outcome
from sttr_sitl.tools.campaign.plan import Plan
from sttr_sitl.tools.campaign.verdict import Requirement, Tally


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
    key, values = plan.search.key, plan.search.values
    found = []
    for first in range(0, len(plan.cells), len(values)):
        good, bad = -1, len(values)
        while (step := _next_step(good, bad, len(values))) is not None:
            indices = plan.indices(first + step)
            if not all(index in outcomes for index in indices):
                break
            holds = requirement.verdict(Tally.of(outcomes[index] for index in indices)) == "go"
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
    cells, later = list(range(len(plan.cells))), 0
    if plan.search:
        searches = brackets(plan, requirement, outcomes)
        cells = [bracket.next_cell for bracket in searches if bracket.next_cell is not None]
        later = plan.runs * (sum(bracket.steps_left for bracket in searches) - len(cells))
    return sorted(index for cell in cells for index in plan.indices(cell) if index not in outcomes), later


def _next_step(good: int, bad: int, count: int) -> int | None:
    """The index of the value to try: the easy end, the hard end, then midpoints. None when done."""
    if bad - good == 1:
        return None
    return 0 if good < 0 else count - 1 if bad == count else (good + bad) // 2
