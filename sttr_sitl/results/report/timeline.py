"""What happened when: phases, faults, outages and supervisor states, as spans on the run's clock."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from sttr_sitl.results.step import Step
from sttr_sitl.scenario.faults import OnObservers
from sttr_sitl.scenario.model import Scenario

PHASE_ROW = "phase"


@dataclass(frozen=True)
class Span:
    row: str
    kind: str
    """A phase, a supervisor's state, or `fault`."""
    start: float
    end: float
    note: str = ""


class States:
    """Collects the phases and each observer's states from the steps."""

    def __init__(self) -> None:
        self._closed: list[Span] = []
        self._open: dict[str, Span] = {}
        self._t = 0.0

    def add(self, step: Step) -> None:
        current = {name: (output.state, output.reason) for name, output in step.outputs.items()}
        self.note(step.t, {PHASE_ROW: (step.phase, "")} | current)

    def note(self, t: float, rows: Mapping[str, tuple[str, str]]) -> None:
        """Take each row's state at `t`, with its reason."""
        self._t = t
        for row, (kind, note) in rows.items():
            span = self._open.get(row)
            if span is None or (span.kind, span.note) != (kind, note):
                self._closed += [replace(span, end=t)] if span else []
                self._open[row] = Span(row, kind, t, t, note)

    def spans(self) -> list[Span]:
        spans = [*self._closed, *(replace(span, end=self._t) for span in self._open.values())]
        return sorted(spans, key=lambda span: (span.start, span.row))


def fault_spans(
    scenario: Scenario, flight: tuple[float, float], pursuit_start: float | None
) -> Iterator[Span]:
    """The scheduled faults and outages that began before the flight ended."""
    scheduled: list[tuple[str, float, float | None, str]] = []
    for fault in scenario.faults:
        sizes = fault.model_dump(exclude={"kind", "start_s", "end_s", "observers"})
        whom = fault.observers if isinstance(fault, OnObservers) else ()
        notes = [" and ".join(whom) or "all", *(f"{key} {value}" for key, value in sizes.items())]
        scheduled.append((fault.kind, fault.start_s, fault.end_s, ", ".join(notes)))
    for outage in scenario.network.outages:
        cut = outage.observer or " | ".join(" ".join(group) for group in outage.groups) or "all links"
        scheduled.append(("radio outage", outage.start_s, outage.end_s, cut))
    first, last = flight
    origin = last if pursuit_start is None else pursuit_start
    for row, start_s, end_s, note in scheduled:
        start = first if start_s < 0 else origin + start_s
        end = last if end_s is None else min(origin + max(end_s, 0.0), last)
        if start < end:
            yield Span(row, "fault", start, end, note)
