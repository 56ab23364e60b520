"""One observer's node of the distributed estimator: what it sends, what it hears, and what it passes on."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from sttr_sitl.autonomy.estimation.estimator import PAPER_STEP_S, transition
from sttr_sitl.autonomy.estimation.registry import estimator_class
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.autonomy.estimation.tracker import Tracker
from sttr_sitl.autonomy.estimation.trust import FRESH_S
from sttr_sitl.autonomy.messages import (
    NO_RATE,
    RELAYED_MATES,
    Mate,
    Message,
    Report,
    View,
    all_finite,
    decode,
    encode,
)
from sttr_sitl.core.stamped import TIME_TOLERANCE_S, Array, Estimate, Measurement, Teammate

Item = TypeVar("Item")


class _Heard(NamedTuple):
    """What a node knew at the end of the wait for the radio that began at `t`."""

    t: float
    state: Any
    views: dict[int, View]
    """The views that came straight from the observers that measured them."""
    mates: list[Mate]
    estimate: Estimate | None


class Node:
    """Runs one observer's estimator, and exchanges its messages with the rest of the team.

    Each period, call `outgoing` and broadcast its bytes, then call `update` with the bytes that arrived.
    There is no estimate until two bearings triangulate. With `paper_start`, the paper's estimators start at
    the observer's own position instead, and are never restarted. `wait_s` is how long the node listens:
    nothing is passed on before the wait in which it was heard is over.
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
        self.messages: list[Message] = []
        """The messages of this period. The node's own is the first."""
        self._team = tuple(team)
        self._index = self._team.index(name)
        self._estimator = estimator_class(settings.name)(settings)
        self._tracker = Tracker(self._estimator, self._index, paper_start)
        self._position = np.zeros(3)
        self._estimate: Estimate | None = None
        self._own_view: View | None = None
        self._neighbour_views: dict[int, View] = {}
        self._peers = _PeerTable(self._index)
        self._waiting: DelayLine[_Heard] = DelayLine(wait_s)
        self._peers_to_relay = _PeerTable(self._index)
        """Like `_peers`, but only from waits that are over."""
        self._last_heard = _Heard(t=-math.inf, state=None, views={}, mates=[], estimate=None)
        """The result of the last wait that is over."""

    @property
    def teammates(self) -> Mapping[str, Teammate]:
        """The newest known position of each other observer, heard directly or relayed."""
        return self._peers.by_name(self._team)

    @property
    def bearings(self) -> Mapping[str, Measurement]:
        """The newest measurement heard from each neighbour, however old."""
        views = sorted(self._neighbour_views.items())
        return _Bearings({self._team[index]: view for index, view in views})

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
        leaving: bool = False,
        on_pad: bool = False,
    ) -> bytes:
        """Begin the period at `t`, and return the message to broadcast.

        `position` (m), `velocity` (m/s) and `heading` (rad) are the vehicle's own, as it reports them.
        """
        self._position = position
        shared = self._tracker.begin_step(t, position)
        views = self._take_views_to_relay(t)
        if self._waiting:  # the newest state holds messages that have not yet arrived, so share an older one
            heard = self._last_heard
            shared = () if heard.state is None else self._estimator.share(heard.state, t - heard.t).tolist()
        if measurement is not None and (view := self._next_own_view(measurement)) is not None:
            self._own_view = view
            self._tracker.hear(view)
            views.insert(0, view)
        itself = Mate._make(
            (self._index, t, *position.tolist(), *velocity.tolist(), heading, landed, leaving, on_pad)
        )
        message = Message(
            t=t,
            sender=self._index,
            views=tuple(views),
            mates=(itself, *self._peers_to_relay.next_to_relay()),
            shared=tuple(shared),
            report=report,
        )
        self.messages = [message]
        return encode(message)

    def update(self, t: float, payloads: Sequence[bytes]) -> Estimate | None:
        """End the period that `outgoing` began at `t`, and return the estimate, if there is one yet.

        Payloads may be late, repeated, damaged or in any order.
        """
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
                is_newest = view.t >= self._neighbour_views.get(view.observer, view).t
                if view.observer == message.sender and is_newest:
                    self._neighbour_views[view.observer] = view
                    first_hand[view.observer] = view
            if message.shared and len(message.shared) == self._estimator.shared_floats:
                self._tracker.timeline.add_prior(message.sender, message.t, message.shared)
        self._estimate = self._tracker.finish_step(self._position)
        heard = _Heard(
            t=t,
            state=self._tracker.timeline.state,
            views=first_hand,
            mates=[mate for message in self.messages[1:] for mate in message.mates],
            estimate=self._estimate,
        )
        self._waiting.put(t, heard)
        return self.predict(t)

    def predict(self, t: float) -> Estimate | None:
        """Return the last estimate, carried to `t` at constant velocity."""
        last = self._estimate
        if last is None or t == last.t:
            return last
        dt = t - last.t
        forward = transition(dt)
        return replace(
            last,
            t=t,
            position=last.position + dt * last.velocity,
            trusted=last.trusted and dt <= FRESH_S,
            covariance=None if last.covariance is None else forward @ last.covariance @ forward.T,
        )

    def _next_own_view(self, measurement: Measurement) -> View | None:
        """Number a measurement as the one after this observer's last."""
        last = self._own_view
        return as_view(
            measurement,
            observer=self._index,
            sequence=0 if last is None else last.sequence + 1,
            span_s=PAPER_STEP_S if last is None else max(0.0, measurement.t - last.t),
            with_rate=self._estimator.uses_rates,
        )

    def _take_views_to_relay(self, t: float) -> list[View]:
        """Collect the waits that are over by `t`. Return their first-hand views nearest to the target."""
        newest: dict[int, View] = {}
        for heard in self._waiting.due(t):
            newest |= heard.views
            self._last_heard = heard
            self._peers_to_relay.hear(heard.mates)
        views = list(newest.values())
        estimate = self._last_heard.estimate
        if len(views) > self._estimator.relayed_views > 0 and estimate is not None:
            target = estimate.position.tolist()
            views.sort(key=lambda view: math.dist(view.position, target))
        return views[: self._estimator.relayed_views]


class DelayLine(Generic[Item]):
    """Holds back what an observer learns by waiting for the radio until that wait is over.

    A wait can outlast a camera period. The next frames are then handled without its result.
    """

    def __init__(self, wait_s: float) -> None:
        self._wait_s = wait_s
        self._items: deque[tuple[float, Item]] = deque()
        """Each result, after the time at which its wait ends."""

    def __len__(self) -> int:
        return len(self._items)

    def put(self, t: float, item: Item) -> None:
        """Add the result of the wait that began at `t`."""
        self._items.append((t + self._wait_s, item))

    def due(self, t: float) -> list[Item]:
        """Take out the results of the waits that are over by `t`, oldest first."""
        items = []
        while self._items and self._items[0][0] <= t + TIME_TOLERANCE_S:
            _, item = self._items.popleft()
            items.append(item)
        return items


class _Bearings(Mapping[str, Measurement]):
    """Views by their observers' names. Each becomes a measurement when it is read, which is seldom."""

    def __init__(self, views: Mapping[str, View]) -> None:
        self._views = views

    def __getitem__(self, name: str) -> Measurement:
        return _as_measurement(self._views[name], name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._views)

    def __len__(self) -> int:
        return len(self._views)


class _PeerTable:
    """Keeps the newest position of each teammate, whether it was heard directly or passed on."""

    def __init__(self, observer: int) -> None:
        self._observer = observer
        self._newest: dict[int, Mate] = {}
        self._turns: deque[int] = deque()
        """The teammates, in the order in which they take turns to be passed on."""

    def hear(self, mates: Iterable[Mate]) -> None:
        """Keep those positions that are of teammates, and newer than the ones known."""
        for mate in mates:
            known = self._newest.get(mate.observer)
            if mate.observer == self._observer or (known is not None and known.t >= mate.t):
                continue
            if known is None:
                self._turns.append(mate.observer)
            self._newest[mate.observer] = mate

    def next_to_relay(self) -> list[Mate]:
        """Return the teammates whose turn it is to be passed on."""
        count = min(RELAYED_MATES, len(self._turns))
        self._turns.rotate(count)
        return [self._newest[self._turns[index]] for index in range(count)]

    def by_name(self, team: Sequence[str]) -> dict[str, Teammate]:
        """Return the teammates by their names, in the team's order."""
        return {
            team[index]: Teammate(
                t=mate.t,
                position=np.array(mate.position),
                velocity=np.array(mate.velocity),
                landed=mate.landed,
                heading=mate.heading,
                leaving=mate.leaving,
            )
            for index, mate in sorted(self._newest.items())
        }


def as_view(
    measured: Measurement, observer: int, sequence: int, span_s: float, with_rate: bool
) -> View | None:
    """Return a measurement's flat record, or None if it is not finite. A rate that is not is left out."""
    has_rate = False
    rate = NO_RATE
    if with_rate and measured.rate is not None:
        measured_rate = (*measured.rate.tolist(), measured.rate_sigma or 0.0, measured.rate_age_s)
        if all_finite(measured_rate):
            has_rate = True
            rate = measured_rate
    vectors = *measured.position.tolist(), *measured.velocity.tolist(), *measured.bearing.tolist()
    bearing_sigma = measured.bearing_sigma or 0.0
    view = View._make((observer, sequence, has_rate, measured.t, *vectors, bearing_sigma, span_s, *rate))
    return view if all_finite(view) else None


def _as_measurement(view: View, name: str) -> Measurement:
    return Measurement(
        t=view.t,
        observer=name,
        position=np.array(view.position),
        velocity=np.array(view.velocity),
        bearing=np.array(view.bearing),
        rate=np.array(view.rate) if view.has_rate else None,
        rate_age_s=view.rate_age_s,
        bearing_sigma=view.bearing_sigma or None,
        rate_sigma=view.rate_sigma or None,
    )
