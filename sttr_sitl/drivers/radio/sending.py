"""How often an observer sends, and in what form, so that the team's messages fit its radio."""

import itertools
import math
from dataclasses import dataclass

from sttr_sitl.autonomy import messages
from sttr_sitl.autonomy.config import AutonomySettings
from sttr_sitl.autonomy.estimation.registry import estimator_class, message_bytes
from sttr_sitl.autonomy.messages import MAX_SIGHTINGS, Mate, Message, View
from sttr_sitl.core.stamped import TIME_TOLERANCE_S
from sttr_sitl.drivers.radio.compact import compact_bytes, pack
from sttr_sitl.drivers.radio.envelope import envelope_bytes
from sttr_sitl.drivers.radio.framing import FRAMING_BYTES

TEAM_SHARE = 0.8
"""The share of a radio that the team's messages may fill. The rest is for the operator, and for bursts."""
LEAST_SEND_HZ = 3.0
"""The lowest rate that is chosen. A teammate then counts as silent only after two losses in a row."""
_COMPACT_RELAYED_MATES = 2
"""How many teammates' positions a compact message passes on. In a team of over three they take turns."""


@dataclass(frozen=True)
class SendPlan:
    """What one observer sends on each channel."""

    send_hz: float
    every_frame: bool
    """Whether it sends for each frame, however fast those come."""
    compact: bool
    message_bytes: int
    """The size of its largest message."""
    trimmed: bool
    """Whether parts of a compact message are left out to keep it to that size."""
    wrapping_bytes: int
    """What a real radio adds to each message: the envelope and the framing."""


def plan_sending(
    settings: AutonomySettings,
    team_size: int,
    *,
    bit_s: float | None,
    send_hz: float | None = None,
    compact: bool | None = None,
    wrapped: bool = True,
) -> SendPlan:
    """Return the plan for an observer that has `bit_s` of the radio to itself, or no limit if that is None.

    `send_hz` and `compact` are the user's wishes. Where they are None, a full message is sent for each frame
    if that fits, and otherwise a compact one as often as fits. `wrapped` is whether the envelope and the
    framing count against `bit_s`.
    """
    camera_hz = settings.camera.rate_hz
    allowed_b_s = math.inf if bit_s is None else TEAM_SHARE * bit_s / 8
    wanted_hz = min(send_hz or camera_hz, camera_hz)
    rays = min(team_size, MAX_SIGHTINGS) if settings.calibrates else None
    size = message_bytes(settings.estimator, team_size) + (0 if rays is None else messages.report_bytes(rays))
    wrapping = envelope_bytes(echoes=team_size - 1) + FRAMING_BYTES
    if compact is None:
        compact = (size + wrapped * wrapping) * wanted_hz > allowed_b_s
    if compact:
        estimator = estimator_class(settings.estimator.name)
        wrapping = envelope_bytes(echoes=1) + FRAMING_BYTES
        size = compact_bytes(
            views=1 + min(estimator.relayed_views, team_size - 1),
            with_rates=estimator.uses_rates,
            mates=1 + min(_COMPACT_RELAYED_MATES, team_size - 1),
            shared=estimator.shared_floats,
            rays=rays,
        )
    if send_hz is None:
        wanted_hz = min(max(allowed_b_s / (size + wrapped * wrapping), LEAST_SEND_HZ), camera_hz)
    room_bytes = allowed_b_s / wanted_hz - wrapped * wrapping
    trimmed = compact and room_bytes < size and not math.isclose(room_bytes, size)
    if trimmed:
        position_alone = compact_bytes(views=0, with_rates=False, mates=1, shared=0, rays=None)
        size = max(math.floor(room_bytes), position_alone)
    return SendPlan(
        send_hz=wanted_hz,
        every_frame=wanted_hz == camera_hz,
        compact=compact,
        message_bytes=size,
        trimmed=trimmed,
        wrapping_bytes=wrapping,
    )


class Transmitter:
    """Takes an observer's message of each camera period, and gives the bytes that are to leave, if any.

    The members of a team take their turns evenly spaced, so that on one clock they do not queue up.
    """

    def __init__(self, plan: SendPlan, observer: int, team_size: int) -> None:
        self._plan = plan
        self._observer = observer
        self._team_size = team_size
        self._last_turn: int | None = None
        self._unsent_view: View | None = None
        """Its newest bearing since it last sent, which stands in if the frame of its turn has none."""
        self._last_view_t: float | None = None
        self._relay_turns: dict[int, int] = {}
        """Each teammate's place in the queue of those whose positions are to be passed on."""
        self._queue_places = itertools.count()

    def outgoing(self, payload: bytes) -> bytes | None:
        """Return what to send in the period whose full message is `payload`, or None until its turn."""
        plan = self._plan
        if plan.every_frame and not plan.compact:
            return payload
        message = messages.decode(payload, self._team_size)
        if message is None:  # It holds a number that is not finite, and every listener would drop it.
            return None
        for view in message.views:
            if view.observer == self._observer:
                self._unsent_view = view
        turn = math.floor((message.t + TIME_TOLERANCE_S) * plan.send_hz + self._observer / self._team_size)
        if turn == self._last_turn and not plan.every_frame:
            return None
        self._last_turn = turn
        message = message._replace(views=self._views(message))
        if not plan.compact:
            return messages.encode(message)
        return pack(message._replace(mates=self._mates(message)), plan.message_bytes)

    def _views(self, message: Message) -> tuple[View, ...]:
        """Return its newest unsent bearing, spanning the time since the last that left, and the relayed."""
        relayed = tuple(view for view in message.views if view.observer != self._observer)
        own = self._unsent_view
        if own is None:
            return relayed
        if self._last_view_t is not None:
            own = own._replace(span_s=max(own.t - self._last_view_t, own.span_s))
        self._unsent_view = None
        self._last_view_t = own.t
        return own, *relayed

    def _mates(self, message: Message) -> tuple[Mate, ...]:
        """Return its own position, and those of the teammates that have waited longest to be passed on."""
        itself, *others = message.mates
        others.sort(key=lambda mate: self._relay_turns.get(mate.observer, -1))
        relayed = others[:_COMPACT_RELAYED_MATES]
        for mate in reversed(relayed):  # There may be room for only the first, so that goes to the very back.
            self._relay_turns[mate.observer] = next(self._queue_places)
        return itself, *relayed
