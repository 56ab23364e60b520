"""The flight's named states, and the reason for each change.

takeoff ─▶ search ─▶ follow ⇄ hold, and from any of them ─▶ land
"""

from dataclasses import dataclass
from typing import Literal

from sttr_sitl.core.stamped import Estimate

State = Literal["takeoff", "search", "follow", "hold", "land"]
_STEADY_S = 0.3
"""An estimate must have been trusted for this long before it is followed."""
_BRIEF_S = 1.0
"""A hold this short ends with no such wait, since the estimate is still the one that was followed. A hard
turn tilts the target out of one camera for about this long, and holding on breaks up the formation."""


@dataclass(frozen=True)
class Status:
    state: State
    reason: str
    since: float


class Supervisor:
    def __init__(self) -> None:
        self._status: Status | None = None
        self._trusted_since: float | None = None

    def update(
        self, t: float, at_height: bool, estimate: Estimate | None, land: bool, quorum: bool = True
    ) -> Status:
        if estimate is None or not estimate.trusted or not quorum:
            self._trusted_since = None
        elif self._trusted_since is None:
            self._trusted_since = t
        status = self._status or Status("takeoff", "armed", t)
        state = status.state
        steady_s = 0.0 if state == "hold" and t - status.since <= _BRIEF_S else _STEADY_S
        if land and state != "land":
            status = Status("land", "the operator or the autopilot called a landing", t)
        elif state == "takeoff" and at_height:
            status = Status("search", "reached its height", t)
        elif (
            state in ("search", "hold")
            and self._trusted_since is not None
            and t - self._trusted_since >= steady_s - 1e-6
        ):
            status = Status("follow", "two or more views fix the target", t)
        elif state == "follow" and self._trusted_since is None:
            reason = (
                "the recent views no longer fix the target" if quorum else "it has lost touch with the team"
            )
            status = Status("hold", reason, t)
        self._status = status
        return status
