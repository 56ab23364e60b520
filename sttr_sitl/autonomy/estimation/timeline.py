"""The recent steps of one estimator, kept so that a late message counts at the time it was measured."""

import bisect
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sttr_sitl.autonomy.estimation.estimator import PAPER_STEP_S, Estimator
from sttr_sitl.autonomy.estimation.views import stack
from sttr_sitl.autonomy.messages.message import View

HISTORY_S = 2.5
"""A message that is later than this is dropped."""
SIMULTANEOUS_S = 0.15
FARTHEST_APART_S = 0.55
"""A start triangulates views within one camera period of each other, clamped to these two limits."""


@dataclass
class _Step:
    t: float
    views: list[View] = field(default_factory=list)
    priors: dict[int, tuple[float, ...]] = field(default_factory=dict)
    state: Any = None
    """After the step. None before the estimator has started."""


class Timeline:
    """Files each view and prior under the step nearest to its time, and retakes the steps from there on."""

    def __init__(self, estimator: Estimator, observer: int) -> None:
        self._estimator = estimator
        self._observer = observer
        self._steps: list[_Step] = []
        """The first is the base: it is settled, and only holds the state from which the next one starts."""
        self._known: set[tuple[int, int]] = set()
        self._settled = 1

    @property
    def state(self) -> Any:
        return self._steps[-1].state

    def open(self, t: float) -> None:
        """Add a step at `t`, which is later than all before it."""
        steps = self._steps
        if not steps:
            steps.append(_Step(t - PAPER_STEP_S))
        while self._settled > 1 and steps[1].t < t - HISTORY_S:
            self._known.difference_update(view.key for view in steps.pop(0).views)
            self._settled -= 1
        steps.append(_Step(t))

    def add_view(self, view: View) -> bool:
        """False if it is known already, or too far from any step."""
        if view.key in self._known or (step := self._reopen(view.t)) is None:
            return False
        self._known.add(view.key)
        bisect.insort(step.views, view)
        return True

    def add_prior(self, sender: int, t: float, shared: tuple[float, ...]) -> None:
        if (step := self._reopen(t)) is not None:
            position = (shared[axis] + (step.t - t) * shared[axis + 3] for axis in range(3))
            step.priors[sender] = (*position, *shared[3:])

    def settle(self) -> None:
        """Take every step that is new, or that has heard something since it was taken."""
        width = self._estimator.shared_floats
        for index in range(self._settled, len(self._steps)):
            before, step = self._steps[index - 1 : index + 1]
            step.state = None
            if before.state is not None:
                priors = np.array([step.priors[sender] for sender in sorted(step.priors)])
                views, dt = stack(step.views, step.t, self._observer), step.t - before.t
                step.state = self._estimator.step(before.state, dt, views, priors.reshape(len(priors), width))
        self._settled = len(self._steps)

    def newest_simultaneous_views(self, since_t: float) -> tuple[float, list[View]]:
        """The last step after `since_t` with views from several observers: its time, and one from each."""
        for index in range(len(self._steps) - 1, 0, -1):
            step, newest = self._steps[index], dict[int, View]()
            if step.t <= since_t:
                break
            period_s = min((view.span_s for view in step.views), default=0.0)
            window_s = min(max(SIMULTANEOUS_S, period_s), FARTHEST_APART_S)
            while index > 0 and step.t - self._steps[index].t <= window_s:
                newest = {view.observer: view for view in self._steps[index].views} | newest
                index -= 1
            if step.views and len(newest) > 1:
                return step.t, list(newest.values())
        return since_t, []

    def state_before(self, t: float) -> tuple[float, Any]:
        """The time and state from which the step at `t` starts."""
        step = self._steps[self._index(t) - 1]
        return step.t, step.state

    def begin(self, t: float, state: Any) -> None:
        """Forget all before the step at `t`, and take it from `state`. None stops the estimator."""
        index = self._index(t)
        for step in self._steps[:index]:
            self._known.difference_update(view.key for view in step.views)
        self._steps[:index] = [_Step(max(self._steps[index - 1].t, t - PAPER_STEP_S), state=state)]
        self._settled = 1

    def _index(self, t: float) -> int:
        """That of the step nearest to `t`."""
        steps, index = self._steps, len(self._steps) - 1
        while index > 0 and t - steps[index - 1].t < steps[index].t - t:
            index -= 1
        return index

    def _reopen(self, t: float) -> _Step | None:
        index = self._index(t)
        if index == 0 or abs(t - self._steps[index].t) > HISTORY_S:
            return None
        self._settled = min(self._settled, index)
        return self._steps[index]
