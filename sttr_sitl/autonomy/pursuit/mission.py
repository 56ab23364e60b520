"""An observer's mission: the states of its flight, and when it changes state.

takeoff ─▶ search ─▶ follow ⇄ hold ⇄ search, and from any of them ─▶ land, or ─▶ return ─▶ land
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from sttr_sitl.autonomy.pursuit.obstacles import SILENCE_S
from sttr_sitl.core.stamped import TIME_TOLERANCE_S, Estimate, Teammate

_CONFIRMATION_S = 0.3
"""An estimate must have been trusted for this long before it is followed: three periods at 10 Hz."""
BRIEF_HOLD_S = 1.0
"""A hold this short ends with no such wait, since the estimate is still the one that was followed. A hard
turn tilts the target out of one camera for about this long, and holding on breaks up the formation."""
_LOST_S = 2.0
"""A hold becomes a search after this long. Most losses are over sooner."""


class MissionState(StrEnum):
    """The states of an observer's flight."""

    TAKEOFF = "takeoff"
    SEARCH = "search"
    FOLLOW = "follow"
    HOLD = "hold"
    RETURN = "return"
    LAND = "land"


class StateReason(StrEnum):
    """Why the supervisor entered a state, in the words that recordings and reports show."""

    ARMED = "armed"
    AT_HEIGHT = "reached its height"
    TARGET_FIXED = "two or more views fix the target"
    TARGET_LOST = "the recent views no longer fix the target"
    QUORUM_LOST = "it has lost touch with the team"
    LANDING_CALLED = "the operator or the autopilot called a landing"
    PURSUIT_OVER = "the pursuit is over"
    LOOKING = "the team has gone to look for the target"
    CANNOT_LOOK = "it cannot search without its team"
    LOW_BATTERY = "its battery will only just get it home"
    EMPTY_BATTERY = "its battery is almost empty"
    GPS_LOST = "it has lost its GPS, and may have to land blind"
    AT_PAD = "it is over its pad"
    WAY_HOME_BLOCKED = "its way home is blocked"


@dataclass(frozen=True)
class MissionStatus:
    """The state that an observer is in, with why and when it entered it."""

    state: MissionState
    reason: str
    """A `StateReason`, or the cause that came with an order to hold."""
    since: float


def has_quorum(name: str, team: Sequence[str], teammates: Mapping[str, Teammate], t: float) -> bool:
    """Return whether an observer is in touch with most of those that it has ever heard of, itself included.

    When the radio splits a team, only the part with this quorum flies on, and can count on the rest having
    stopped. Of two equal halves, the one with the first member has it.
    """
    heard_of = [member for member in team if member == name or member in teammates]
    in_touch = [member for member in heard_of if member == name or t - teammates[member].t <= SILENCE_S]
    if 2 * len(in_touch) == len(heard_of):
        return heard_of[0] in in_touch
    return 2 * len(in_touch) > len(heard_of)


class Supervisor:
    """The state machine of one observer's mission."""

    def __init__(self) -> None:
        self._status: MissionStatus | None = None
        self._followable_since: float | None = None
        """Since when it has had a trusted estimate and a quorum without a break."""

    def update(
        self,
        t: float,
        at_height: bool,
        estimate: Estimate | None,
        land: bool,
        quorum: bool = True,
        *,
        go_home: StateReason | None = None,
        must_land: StateReason | None = None,
        searches: bool = False,
    ) -> MissionStatus:
        """Make at most one change of state, and return the status for the period at `t`.

        `land` is an order to land. `go_home` and `must_land` are the reasons, if there are any, to fly home
        and to land without an order. `searches` says whether it is free to fly a search with its team.
        """
        if estimate is None or not estimate.trusted or not quorum:
            self._followable_since = None
        elif self._followable_since is None:
            self._followable_since = t
        status = self._status or MissionStatus(MissionState.TAKEOFF, StateReason.ARMED, t)
        state = status.state
        if land and state != MissionState.LAND:
            status = MissionStatus(MissionState.LAND, StateReason.LANDING_CALLED, t)
        elif must_land is not None and state != MissionState.LAND:
            status = MissionStatus(MissionState.LAND, must_land, t)
        elif go_home is not None and state not in (MissionState.RETURN, MissionState.LAND):
            status = MissionStatus(MissionState.RETURN, go_home, t)
        elif state == MissionState.TAKEOFF and at_height:
            status = MissionStatus(MissionState.SEARCH, StateReason.AT_HEIGHT, t)
        elif state in (MissionState.SEARCH, MissionState.HOLD) and self._is_confirmed(t, status):
            status = MissionStatus(MissionState.FOLLOW, StateReason.TARGET_FIXED, t)
        elif state == MissionState.FOLLOW and self._followable_since is None:
            reason = StateReason.TARGET_LOST if quorum else StateReason.QUORUM_LOST
            status = MissionStatus(MissionState.HOLD, reason, t)
        elif state == MissionState.HOLD and searches and t - status.since >= _LOST_S:
            status = MissionStatus(MissionState.SEARCH, StateReason.LOOKING, t)
        elif status.reason == StateReason.LOOKING and not searches:
            status = MissionStatus(MissionState.HOLD, StateReason.CANNOT_LOOK, t)
        self._status = status
        return status

    def _is_confirmed(self, t: float, status: MissionStatus) -> bool:
        """Return whether the estimate has been fit to follow for long enough."""
        if self._followable_since is None:
            return False
        if status.state == MissionState.HOLD and t - status.since <= BRIEF_HOLD_S:
            return True
        return t - self._followable_since >= _CONFIRMATION_S - TIME_TOLERANCE_S


def in_formation(t: float, teammates: Mapping[str, Teammate]) -> list[Teammate]:
    """Return the teammates that are in touch, and have not left."""
    return [
        mate for mate in teammates.values() if t - mate.t <= SILENCE_S and not (mate.landed or mate.leaving)
    ]
