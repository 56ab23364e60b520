"""One estimator in real time: its start, its recovery, and the trust in what it says."""

import math
from collections.abc import Sequence

import numpy as np

from sttr_sitl.autonomy.estimation import trust
from sttr_sitl.autonomy.estimation.estimator import Estimator
from sttr_sitl.autonomy.estimation.timeline import Timeline
from sttr_sitl.autonomy.messages.message import View
from sttr_sitl.core.stamped import Array, Estimate

RESTART_AFTER_S = 0.5
"""How long an estimate must have been untrusted before a triangulation may replace it."""
RESTART_ERROR = 0.1
"""How far it must then be from that triangulation, as a share of the range."""
RESTART_SIGMAS = 2.0
"""And in units of the triangulation's own error, which is about σ / observability of the range."""
MAX_STEP_S = 600.0
"""After a longer pause nothing is left to predict from."""


class Tracker:
    """Each period: `open`, then `hear` views and add priors to `timeline`, then `close`."""

    def __init__(self, estimator: Estimator, observer: int, paper_start: bool) -> None:
        self.timeline = Timeline(estimator, observer)
        self.agreeing: list[View] = []
        """The fresh views that point at the last estimate."""
        self._estimator = estimator
        # At the observer's own position a bearing has no direction, so angular residuals cannot start there.
        self._paper_start = paper_start and not estimator.calibrated
        self._cosine = trust.agreement_cosine(estimator.settings.bearing_sigma_deg)
        self._least_observability = trust.least_observability(estimator.settings.bearing_sigma_deg)
        self._fresh: dict[int, View] = {}
        self._t = -math.inf
        self._checked_t = -math.inf
        """When the estimate was last trusted, or last agreed with a triangulation."""

    def open(self, t: float, position: Array) -> Sequence[float]:
        """Begin the step at `t`, and return what to share with neighbours."""
        if not t > self._t:
            raise ValueError(f"time must advance, but {t} follows {self._t}")
        dt, self._t = t - self._t, t
        self.timeline.open(t)
        if dt > MAX_STEP_S:
            self.timeline.begin(t, self._estimator.start(position) if self._paper_start else None)
        before_t, state = self.timeline.state_before(t)
        return () if state is None else self._estimator.share(state, t - before_t).tolist()

    def hear(self, view: View) -> bool:
        """Whether the view was news."""
        if not self.timeline.add_view(view):
            return False
        if view.t >= self._fresh.get(view.observer, view).t:
            self._fresh[view.observer] = view
        return True

    def close(self, position: Array) -> Estimate | None:
        """Take the step, for an observer at `position`."""
        t, timeline = self._t, self.timeline
        self._fresh = {key: view for key, view in self._fresh.items() if t - view.t <= trust.FRESH_S}
        if not self._paper_start and t - self._checked_t > RESTART_AFTER_S:
            self._start_if_lost()
        try:
            timeline.settle()
            if timeline.state is None:
                return None
            mean, covariance = self._estimator.belief(timeline.state)
        except np.linalg.LinAlgError:
            mean, covariance = np.full(6, np.nan), None
        values = mean.tolist()
        if not math.isfinite(sum(values)):
            timeline.begin(t, None)
            timeline.settle()
            self._paper_start, self._checked_t = False, -math.inf
            return None

        agreeing = self.agreeing = trust.agreeing(self._fresh.values(), t, values, self._cosine)
        observability = trust.spread(agreeing)
        trusted = observability >= self._least_observability
        if not trusted and self._estimator.calibrated and covariance is not None:
            contradicted = 2 * len(agreeing) < len(self._fresh)
            trusted = not contradicted and trust.is_precise(covariance, math.dist(values[:3], position))
        if trusted:
            self._checked_t = t
        return Estimate(t, np.array(values[:3]), np.array(values[3:]), trusted, observability, covariance)

    def _start_if_lost(self) -> None:
        t, views = self.timeline.newest_simultaneous_views(self._checked_t)
        if (point := trust.fix(views, self._cosine)) is None:
            return
        before_t, state = self.timeline.state_before(t)
        if state is None:
            self.timeline.begin(t, self._estimator.start(point))
        else:
            mean, _ = self._estimator.belief(state)
            error_m = math.dist(mean[:3] + (t - before_t) * mean[3:], point)
            noise = math.radians(self._estimator.settings.bearing_sigma_deg) / max(
                trust.spread(views), trust.MIN_OBSERVABILITY
            )
            allowed = max(RESTART_ERROR, RESTART_SIGMAS * noise)
            if error_m > allowed * min(math.dist(view.position, point) for view in views):
                self.timeline.begin(t, self._estimator.restart(state, point))
        self._checked_t = self._t
