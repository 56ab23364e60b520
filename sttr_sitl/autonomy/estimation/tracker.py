"""Runs one estimator in real time: its start, its late measurements, its recovery and the trust in it."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sttr_sitl.autonomy.estimation import trust
from sttr_sitl.autonomy.estimation.estimator import PAPER_STEP_S, Estimator, stack
from sttr_sitl.autonomy.messages import View, all_finite
from sttr_sitl.core.stamped import Array, Estimate

HISTORY_S = 2.5
"""How long steps are kept, which bounds the work of retaking them. A later message is dropped."""
SIMULTANEOUS_S = 0.15
"""Views this close in time always count as simultaneous, as do those within one camera period."""
RESTART_AFTER_S = 0.5
"""How long an estimate must have been untrusted before a triangulation may replace it."""
RESTART_ERROR = 0.1
"""How far the estimate must then be from that triangulation, as a share of the range."""
RESTART_SIGMAS = 2.0
"""The same in units of the triangulation's own error, which is about σ / observability of the range."""
MAX_STEP_S = 600.0
"""The longest step. After a longer pause nothing is left to predict from, so the estimator starts again."""


@dataclass
class _Step:
    """The inputs and the result of the estimator's step at `t`."""

    t: float
    views: list[View] = field(default_factory=list)
    priors: dict[int, tuple[float, ...]] = field(default_factory=dict)
    """What each neighbour shared, by its place in the team."""
    state: Any = None
    """The estimator's state after the step. It is None until the estimator has started."""


class Timeline:
    """Keeps an estimator's recent steps, so that a late message counts at the time that it was measured.

    Each view and prior is filed under the step nearest to its time, and the steps from there on are retaken.
    """

    def __init__(self, estimator: Estimator, observer: int) -> None:
        self._estimator = estimator
        self._observer = observer
        self._steps: list[_Step] = []
        """The steps, oldest first. The first is never retaken: it holds the state that the second needs."""
        self._view_keys: set[tuple[int, int]] = set()
        self._first_outdated = 1
        """The index of the first step that is new, or has gained an input since it was taken."""

    @property
    def state(self) -> Any:
        """The estimator's state after the newest step, or None if it has not started."""
        return self._steps[-1].state

    def add_step(self, t: float) -> None:
        """Add a step at `t`, which is later than all before it, and forget those that are too old."""
        steps = self._steps
        if not steps:
            steps.append(_Step(t - PAPER_STEP_S))
        while self._first_outdated > 1 and steps[1].t < t - HISTORY_S:
            self._forget_views(steps.pop(0))
            self._first_outdated -= 1
        steps.append(_Step(t))

    def add_view(self, view: View) -> bool:
        """File a view under its step. Return False if it is known already, or too far from any step."""
        if view.key in self._view_keys or (step := self._reopen(view.t)) is None:
            return False
        self._view_keys.add(view.key)
        bisect.insort(step.views, view)
        return True

    def add_prior(self, sender: int, t: float, shared: tuple[float, ...]) -> None:
        """File what a neighbour shared at `t` under its step, with the position moved to the step's time."""
        if (step := self._reopen(t)) is not None:
            x, y, z, vx, vy, vz = shared[:6]
            dt = step.t - t
            step.priors[sender] = (x + dt * vx, y + dt * vy, z + dt * vz, *shared[3:])

    def take_steps(self) -> None:
        """Take every step from the first that is new, or that has gained an input since it was taken."""
        for index in range(self._first_outdated, len(self._steps)):
            before = self._steps[index - 1]
            step = self._steps[index]
            step.state = None
            if before.state is not None:
                views = stack(step.views, step.t, self._observer)
                shares = [step.priors[sender] for sender in sorted(step.priors)]
                priors = np.array(shares).reshape(len(shares), self._estimator.shared_floats)
                step.state = self._estimator.step(before.state, step.t - before.t, views, priors)
        self._first_outdated = len(self._steps)

    def newest_simultaneous_views(self, since_t: float) -> tuple[float, list[View]]:
        """Find the last step after `since_t` at which several observers saw the target.

        Return its time and one view from each of them, or no views if there is no such step.
        """
        for index in range(len(self._steps) - 1, 0, -1):
            step = self._steps[index]
            if step.t <= since_t:
                break
            if step.views and len(views := self._simultaneous_views(index)) > 1:
                return step.t, views
        return since_t, []

    def state_before(self, t: float) -> tuple[float, Any]:
        """Return the time and the state from which the step at `t` starts."""
        step = self._steps[self._nearest_index(t) - 1]
        return step.t, step.state

    def start_from(self, t: float, state: Any) -> None:
        """Forget all before the step at `t`, and start that step from `state`. None stops the estimator."""
        index = self._nearest_index(t)
        for step in self._steps[:index]:
            self._forget_views(step)
        start_t = max(self._steps[index - 1].t, t - PAPER_STEP_S)
        self._steps[:index] = [_Step(start_t, state=state)]
        self._first_outdated = 1

    def _simultaneous_views(self, index: int) -> list[View]:
        """Return each observer's newest view from the camera period that ends at a step which has views."""
        step = self._steps[index]
        period_s = min(view.span_s for view in step.views)
        window_s = min(max(SIMULTANEOUS_S, period_s), trust.FRESH_S)
        newest: dict[int, View] = {}
        while index > 0 and step.t - self._steps[index].t <= window_s:
            newest = {view.observer: view for view in self._steps[index].views} | newest
            index -= 1
        return list(newest.values())

    def _forget_views(self, step: _Step) -> None:
        self._view_keys.difference_update(view.key for view in step.views)

    def _nearest_index(self, t: float) -> int:
        steps = self._steps
        index = len(steps) - 1
        while index > 0 and t - steps[index - 1].t < steps[index].t - t:
            index -= 1
        return index

    def _reopen(self, t: float) -> _Step | None:
        """Return the step nearest to `t` and mark it to be retaken, or None if `t` is outside the history."""
        index = self._nearest_index(t)
        if index == 0 or abs(t - self._steps[index].t) > HISTORY_S:
            return None
        self._first_outdated = min(self._first_outdated, index)
        return self._steps[index]


class Tracker:
    """Starts an estimator, steps it, says whether to trust it, and restarts it when it has lost the target.

    Each period, call `begin_step`, then `hear` each view and add priors to `timeline`, then `finish_step`.
    """

    def __init__(self, estimator: Estimator, observer: int, paper_start: bool) -> None:
        self.timeline = Timeline(estimator, observer)
        self.agreeing: list[View] = []
        """The fresh views that point at the last estimate."""
        self._estimator = estimator
        # At the observer's own position a bearing has no direction, so angular residuals cannot start there.
        self._paper_start = paper_start and not estimator.calibrated
        self._agreement_cosine = trust.agreement_cosine(estimator.settings.bearing_sigma_deg)
        self._least_observability = trust.least_observability(estimator.settings.bearing_sigma_deg)
        self._fresh: dict[int, View] = {}
        """Each observer's newest view, for as long as that is fresh."""
        self._t = -math.inf
        self._checked_t = -math.inf
        """When the estimate was last trusted, or last compared with a triangulation."""

    def begin_step(self, t: float, position: Array) -> Sequence[float]:
        """Begin the step at `t` of an observer at `position` (3,). Return what to share with neighbours."""
        if not t > self._t:
            raise ValueError(f"time must advance, but {t} follows {self._t}")
        dt = t - self._t
        self._t = t
        self.timeline.add_step(t)
        if dt > MAX_STEP_S:
            self.timeline.start_from(t, self._estimator.start(position) if self._paper_start else None)
        before_t, state = self.timeline.state_before(t)
        return () if state is None else self._estimator.share(state, t - before_t).tolist()

    def hear(self, view: View) -> None:
        """Take in a view, unless it is a copy of one that is known, or too old."""
        if self.timeline.add_view(view) and view.t >= self._fresh.get(view.observer, view).t:
            self._fresh[view.observer] = view

    def finish_step(self, position: Array) -> Estimate | None:
        """Take the step for an observer at `position` (3,). Return the estimate, if there is one yet."""
        t = self._t
        self._fresh = {key: view for key, view in self._fresh.items() if t - view.t <= trust.FRESH_S}
        if not self._paper_start and t - self._checked_t > RESTART_AFTER_S:
            self._start_if_lost()
        try:
            self.timeline.take_steps()
            if self.timeline.state is None:
                return None
            mean, covariance = self._estimator.belief(self.timeline.state)
        except np.linalg.LinAlgError:
            self._stop()
            return None
        values = mean.tolist()
        if not all_finite(values):
            self._stop()
            return None

        self.agreeing = trust.agreeing(self._fresh.values(), t, values, self._agreement_cosine)
        observability = trust.observability_of(self.agreeing)
        trusted = observability >= self._least_observability
        if not trusted and self._estimator.calibrated and covariance is not None:
            contradicted = 2 * len(self.agreeing) < len(self._fresh)
            trusted = not contradicted and trust.is_precise(covariance, math.dist(values[:3], position))
        if trusted:
            self._checked_t = t
        return Estimate(
            t=t,
            position=np.array(values[:3]),
            velocity=np.array(values[3:]),
            trusted=trusted,
            observability=observability,
            covariance=covariance,
        )

    def _stop(self) -> None:
        """Drop a state that has broken down numerically. The next triangulation starts a new one."""
        self.timeline.start_from(self._t, None)
        self.timeline.take_steps()
        self._paper_start = False
        self._checked_t = -math.inf

    def _start_if_lost(self) -> None:
        """Start from the newest triangulation, if there is no estimate or it has strayed from that point."""
        t, views = self.timeline.newest_simultaneous_views(self._checked_t)
        point = trust.meeting_point(views, self._agreement_cosine)
        if point is None:
            return
        before_t, state = self.timeline.state_before(t)
        if state is None:
            self.timeline.start_from(t, self._estimator.start(point))
        else:
            mean, _ = self._estimator.belief(state)
            predicted = mean[:3] + (t - before_t) * mean[3:]
            if math.dist(predicted, point) > self._restart_distance_m(views, point):
                self.timeline.start_from(t, self._estimator.restart(state, point))
        self._checked_t = self._t

    def _restart_distance_m(self, views: Sequence[View], point: Array) -> float:
        """Return how far an estimate may be from the point where these views meet, and still be kept."""
        observability = max(trust.observability_of(views), trust.MIN_OBSERVABILITY)
        relative_sigma = math.radians(self._estimator.settings.bearing_sigma_deg) / observability
        nearest_m = min(math.dist(view.position, point) for view in views)
        return max(RESTART_ERROR, RESTART_SIGMAS * relative_sigma) * nearest_m
