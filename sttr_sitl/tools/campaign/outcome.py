"""What a campaign keeps of each run."""

import math
from dataclasses import dataclass, field
from typing import Literal

from sttr_sitl.results.summary import GateResult, Summary

Status = Literal["passed", "failed", "error"]


@dataclass(frozen=True, slots=True)
class Outcome:
    """One run's result, which is one line of the journal."""

    index: int
    status: Status
    """A run that did not finish is an `error`, whatever its gates say."""
    cause: str = ""
    """The error, or the failed gates, one a line."""
    failed_gates: tuple[str, ...] = ()
    margin: float | None = None
    """How far the tightest gate is from its limit: negative past it. None if a gate had no data."""
    metrics: dict[str, float | None] = field(default_factory=dict)
    """Empty for an error, so that part of a flight never counts as a whole one."""

    @property
    def rank(self) -> tuple[bool, float, int]:
        """A sort key that puts the worst run first, and errors last."""
        return self.status == "error", -math.inf if self.margin is None else self.margin, self.index


def outcome_of(index: int, summary: Summary) -> Outcome:
    """Reduce the summary of run `index` to what the campaign keeps."""
    if summary.error is not None:
        return Outcome(index, "error", summary.error)
    margins = [_margin(gate, gate.value) for gate in summary.gates if gate.value is not None]
    return Outcome(
        index,
        "passed" if summary.passed else "failed",
        "\n".join(map(str, summary.failed_gates)),
        tuple(gate.name for gate in summary.failed_gates),
        float(min(margins, default=1.0)) if len(margins) == len(summary.gates) else None,
        {name: None if value is None else float(value) for name, value in summary.metrics.items()},
    )


def _margin(gate: GateResult, value: float) -> float:
    """The distance from `value` to the gate's limit, as a share of the limit. Negative past it.

    For a floor on a fraction it is a share of `1 - limit`, which is all the room there is.
    """
    if gate.metric == "min_observers_flying" and gate.passed:
        return 1.0  # a team of two is always at this limit, which says nothing of how near it came to failing
    floor = gate.bound == "min"
    room = 1 - gate.limit if floor and gate.metric.endswith("_fraction") else gate.limit
    return (value - gate.limit if floor else gate.limit - value) / (abs(room) or 1.0)
