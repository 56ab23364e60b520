"""What happened when: phases, faults, outages, orders, states and misses, as spans on the run's clock."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from sttr_sitl.results.field_flight import RecordedOrder
from sttr_sitl.results.metrics import Metrics
from sttr_sitl.results.misses import MissCauses
from sttr_sitl.results.step import Step
from sttr_sitl.results.trace import in_pursuit
from sttr_sitl.scenario.faults import OnObservers
from sttr_sitl.scenario.model import Scenario

PHASE_ROW = "phase"
_ORDER_S = 1.0
"""An order takes no time. It is drawn this long, so that it shows."""
_MEASURED = "measured"
_WRONG_TARGET = "wrong_target"
_MOST_BARS = 1000
"""For one observer's frames. That is about one for each pixel of the timeline's width."""
_MISSED_SHARE = 1 / 3
"""A block of steps shows the commonest cause of its misses if they are more of it than this."""


@dataclass(frozen=True)
class Span:
    row: str
    kind: str
    """A phase, a mission's state, `fault` or `order`."""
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


def scripted_order_spans(scenario: Scenario, pursuit_start: float, end_t: float) -> Iterator[Span]:
    """The scenario's orders that were sent before the flight ended."""
    for order in scenario.orders:
        if (t := pursuit_start + order.at_s) < end_t:
            yield _order_span(t, f"{order.kind} to {' and '.join(order.observers) or 'all'}")


def recorded_order_spans(orders: Iterable[RecordedOrder]) -> Iterator[Span]:
    """The orders that vehicles took in, with their answers."""
    for order in orders:
        sender = ", by itself on losing the operator" if order.automatic else ""
        yield _order_span(order.t, f"{order.command} to {order.observer}{sender}: {order.answer}")


def _order_span(t: float, note: str) -> Span:
    return Span("orders", "order", t, t + _ORDER_S, note)


def frame_bars(metrics: Metrics, misses: MissCauses, period_s: float) -> list[list[tuple[str, float, float]]]:
    """Return, for each observer, what became of its frames in the pursuit: a kind, a start and an end.

    The kind is `measured`, `wrong_target` or a `MissCause`. A long run is shown in blocks of steps.
    """
    pursuit = in_pursuit(metrics.trace)
    times = metrics.trace["t"][pursuit]
    if not len(times):
        return [[] for _ in misses.T]
    is_wrong = metrics.samples["wrong_target_fraction"].values == 1
    kinds = np.where(misses != "", misses, np.where(is_wrong, _WRONG_TARGET, _MEASURED))[pursuit]
    size = math.ceil(len(times) / _MOST_BARS)
    starts = times[::size].round(3).tolist()
    ends = [*starts[1:], round(float(times[-1]) + period_s, 3)]
    bars = []
    for own in kinds.T.tolist():
        blocks = [_block_kind(own[first : first + size]) for first in range(0, len(own), size)]
        runs = [list(run) for _, run in groupby(range(len(blocks)), key=blocks.__getitem__)]
        bars.append([(blocks[run[0]], starts[run[0]], ends[run[-1]]) for run in runs])
    return bars


def _block_kind(kinds: Sequence[str]) -> str:
    missed = Counter(kind for kind in kinds if kind != _MEASURED)
    return missed.most_common(1)[0][0] if missed.total() > _MISSED_SHARE * len(kinds) else _MEASURED
