"""One observer's estimator and its messaging."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sttr_sitl.autonomy.estimation import trust
from sttr_sitl.autonomy.estimation.estimator import PAPER_STEP_S
from sttr_sitl.autonomy.estimation.motion import transition
from sttr_sitl.autonomy.estimation.registry import estimator_class
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.autonomy.estimation.tracker import Tracker
from sttr_sitl.autonomy.estimation.views import flatten, unflatten
from sttr_sitl.autonomy.messages.delay_line import DelayLine
from sttr_sitl.autonomy.messages.message import Mate, Message, View, decode, encode
from sttr_sitl.autonomy.messages.peers import PeerTable
from sttr_sitl.autonomy.messages.report import Report
from sttr_sitl.core.stamped import Array, Estimate, Measurement, Teammate


class _Heard(NamedTuple):
    """What one wait for the radio gave."""

    t: float
    state: Any
    views: dict[int, View]
    mates: list[Mate]
    estimate: Estimate | None


class Node:
    """Each period, call `outgoing` and broadcast its bytes, then call `update` with the bytes that arrived.

    There is no estimate until two bearings triangulate. With `paper_start`, the paper's estimators
    start at the observer's own position instead, and are never restarted. `wait_s` is how long it listens:
    nothing is sent on before the wait in which it was heard is over.
    """

    def __init__(
        self,
        name: str,
        team: Sequence[str],
        settings: EstimatorSettings,
        *,
        paper_start: bool = False,
        wait_s: float = 0.0,
    ) -> None:
        self._team = tuple(team)
        self._index = self._team.index(name)
        self._estimator = estimator_class(settings.name)(settings)
        self._tracker = Tracker(self._estimator, self._index, paper_start)
        self._peers = PeerTable(self._index)
        self._position = np.zeros(3)
        self._own: View | None = None
        self._heard: dict[int, View] = {}
        self._waiting: DelayLine[_Heard] = DelayLine(wait_s)
        self._relayed_peers, self._last_heard = PeerTable(self._index), _Heard(-math.inf, None, {}, [], None)
        self.messages: list[Message] = []
        """This period's, its own first."""
        self._estimate: Estimate | None = None

    @property
    def teammates(self) -> Mapping[str, Teammate]:
        """The newest known position of each other observer, heard directly or relayed."""
        return self._peers.by_name(self._team)

    @property
    def bearings(self) -> Mapping[str, Measurement]:
        """The newest measurement heard from each neighbour, however old."""
        team = self._team
        return {team[index]: unflatten(view, team[index]) for index, view in sorted(self._heard.items())}

    @property
    def agreeing_views(self) -> Sequence[View]:
        """The fresh views that point at the last estimate."""
        return self._tracker.agreeing

    def outgoing(
        self,
        t: float,
        position: Array,
        velocity: Array,
        measurement: Measurement | None,
        heading: float = 0.0,
        landed: bool = False,
        report: Report | None = None,
    ) -> bytes:
        """Begin the period at `t`. All but the measurement is the vehicle's own, as it reports it."""
        self._position = position
        shared = self._tracker.open(t, position)
        views = self._take_relays(t)
        if self._waiting:  # the newest state holds messages that have not yet arrived
            then, state = self._last_heard.t, self._last_heard.state
            shared = () if state is None else self._estimator.share(state, t - then).tolist()
        if measurement is not None:
            last = self._own
            sequence = 0 if last is None else last.sequence + 1
            span_s = PAPER_STEP_S if last is None else max(0.0, measurement.t - last.t)
            if view := flatten(measurement, self._index, sequence, span_s, self._estimator.uses_rates):
                self._own = view
                self._tracker.hear(view)
                views.insert(0, view)
        mates = (
            Mate._make((self._index, t, *position.tolist(), *velocity.tolist(), heading, landed)),
            *self._relayed_peers.relay(),
        )
        self.messages = [Message(t, self._index, tuple(views), mates, tuple(shared), report)]
        return encode(self.messages[0])

    def update(self, t: float, payloads: Sequence[bytes]) -> Estimate | None:
        """End the period that `outgoing` began at `t`. Payloads may be late, repeated or in any order."""
        first_hand: dict[int, View] = {}
        for payload in payloads:
            message = decode(payload, len(self._team))
            if message is None or message.sender == self._index:
                continue
            self.messages.append(message)
            self._peers.hear(message.mates)
            for view in message.views:
                if view.observer != self._index:
                    self._tracker.hear(view)
                if view.observer == message.sender and view.t >= self._heard.get(view.observer, view).t:
                    self._heard[view.observer] = first_hand[view.observer] = view
            if message.shared and len(message.shared) == self._estimator.shared_floats:
                self._tracker.timeline.add_prior(message.sender, message.t, message.shared)
        self._estimate = self._tracker.close(self._position)
        mates = [mate for message in self.messages[1:] for mate in message.mates]
        self._waiting.put(t, _Heard(t, self._tracker.timeline.state, first_hand, mates, self._estimate))
        return self.predict(t)

    def predict(self, t: float) -> Estimate | None:
        """The last estimate, carried to `t` at constant velocity."""
        last = self._estimate
        if last is None or t == last.t:
            return last
        dt = t - last.t
        forward = transition(dt)
        return replace(
            last,
            t=t,
            position=last.position + dt * last.velocity,
            trusted=last.trusted and dt <= trust.FRESH_S,
            covariance=None if last.covariance is None else forward @ last.covariance @ forward.T,
        )

    def _take_relays(self, t: float) -> list[View]:
        """Of the views heard first hand since the last message, those from nearest to the target."""
        newest: dict[int, View] = {}
        for heard in self._waiting.due(t):
            newest, self._last_heard = newest | heard.views, heard
            self._relayed_peers.hear(heard.mates)
        views, estimate = list(newest.values()), self._last_heard.estimate
        if len(views) > self._estimator.relayed_views > 0 and estimate is not None:
            target = estimate.position.tolist()
            views.sort(key=lambda view: math.dist(view.position, target))
        return views[: self._estimator.relayed_views]
