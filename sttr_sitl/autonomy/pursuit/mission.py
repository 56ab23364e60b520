"""An observer's mission: the states of its flight, when it changes state, and what it flies in each.

takeoff ─▶ search ─▶ follow ⇄ hold, and from any of them ─▶ land, or ─▶ return ─▶ land
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from sttr_sitl.autonomy.pursuit.controllers import Situation, make_controller, place_azimuth, place_offset
from sttr_sitl.autonomy.pursuit.obstacles import SILENCE_S, horizontal
from sttr_sitl.autonomy.pursuit.settings import PursuitSettings
from sttr_sitl.core.geometry.frames import UP
from sttr_sitl.core.stamped import TIME_TOLERANCE_S, Array, Estimate, Odometry, Teammate

_CONFIRMATION_S = 0.3
"""An estimate must have been trusted for this long before it is followed: three periods at 10 Hz."""
_BRIEF_HOLD_S = 1.0
"""A hold this short ends with no such wait, since the estimate is still the one that was followed. A hard
turn tilts the target out of one camera for about this long, and holding on breaks up the formation."""

_STATION_GAIN_PER_S = np.array([0.7, 0.7, 1.5])
"""Speed per metre from a place that is held: east, north and up. The horizontal loop also passes through the
setpoint's feed-forward and the tilt, and turns unstable near 2.4 /s. At 1.5 /s, a wandering GPS made it rock
by 20°, which shook the target out of view."""
_TAKEOFF_TOLERANCE_M = 0.7
"""The take-off ends this far below its height, where the target is already in view."""
_GOOD_CROSSING_OBSERVABILITY = 0.4
"""The observability of two bearings 38° apart. Two on the background seldom cross so well."""
_TARGET_HEIGHT_SIGMAS = 1.5
"""How much higher it waits if the target's height is uncertain. More would lose the target from view."""
_LEVEL_SEARCH_S = 4.0
"""How long a search stays at the formation's height before it climbs clear of the target."""
_SLOW_DOWN_S = 1.2
"""On losing the estimate, it slows from the target's last velocity to a stop over this time."""
_FIRST_CLIMB_M = 1.5
"""It then climbs this much at once, to leave the level at which the unseen target flies."""
_HOLD_CLIMB_M_S = 1.0
"""It climbs the rest this slowly, since from high up a near target is out of view."""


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
        go_home: bool = False,
        return_ended: StateReason | None = None,
    ) -> MissionStatus:
        """Make at most one change of state, and return the status for the period at `t`.

        `return_ended` says why the flight home has ended. It is None until then.
        """
        if estimate is None or not estimate.trusted or not quorum:
            self._followable_since = None
        elif self._followable_since is None:
            self._followable_since = t
        status = self._status or MissionStatus(MissionState.TAKEOFF, StateReason.ARMED, t)
        state = status.state
        if land and state != MissionState.LAND:
            status = MissionStatus(MissionState.LAND, StateReason.LANDING_CALLED, t)
        elif state == MissionState.RETURN and return_ended is not None:
            status = MissionStatus(MissionState.LAND, return_ended, t)
        elif go_home and state not in (MissionState.RETURN, MissionState.LAND):
            status = MissionStatus(MissionState.RETURN, StateReason.PURSUIT_OVER, t)
        elif state == MissionState.TAKEOFF and at_height:
            status = MissionStatus(MissionState.SEARCH, StateReason.AT_HEIGHT, t)
        elif state in (MissionState.SEARCH, MissionState.HOLD) and self._is_confirmed(t, status):
            status = MissionStatus(MissionState.FOLLOW, StateReason.TARGET_FIXED, t)
        elif state == MissionState.FOLLOW and self._followable_since is None:
            reason = StateReason.TARGET_LOST if quorum else StateReason.QUORUM_LOST
            status = MissionStatus(MissionState.HOLD, reason, t)
        self._status = status
        return status

    def _is_confirmed(self, t: float, status: MissionStatus) -> bool:
        """Return whether the estimate has been fit to follow for long enough."""
        if self._followable_since is None:
            return False
        if status.state == MissionState.HOLD and t - status.since <= _BRIEF_HOLD_S:
            return True
        return t - self._followable_since >= _CONFIRMATION_S - TIME_TOLERANCE_S


@dataclass(frozen=True)
class _HighestFix:
    """The greatest height at which the target has been fixed, and the time of the last fix."""

    height_m: float
    t: float

    def including(self, height_m: float, t: float) -> "_HighestFix":
        return _HighestFix(max(self.height_m, height_m), t)


class Guidance:
    """Gives the velocity that an observer would like to fly in each state but `return` and `land`.

    It follows with the controller. In every other state it holds one spot, its station, and at most climbs
    above it. `height_sigma_m` and `memory_s` are the size and the correlation time of each vehicle's error
    in GPS height.
    """

    def __init__(
        self,
        name: str,
        team: Sequence[str],
        cue: Array,
        settings: PursuitSettings,
        *,
        height_sigma_m: float = 0.0,
        memory_s: float = math.inf,
    ) -> None:
        self._team = team
        self._index = team.index(name)
        self._cue = cue
        self._settings = settings
        self._height_sigma_m = height_sigma_m
        self._memory_s = memory_s
        self._controller = make_controller(settings)
        self._station = cue + place_offset(place_azimuth(self._index, len(team)), settings)
        self._place_above_target_m = self._station[2] - cue[2]
        self._last_followed: Estimate | None = None
        self._height_when_lost_m = cue[2]
        """The height from which a hold climbs: its own or its place's, when it last followed."""
        self._highest_followed = _HighestFix(cue[2], -math.inf)
        """The highest of the cue and the estimates that it has followed."""
        self._highest_crossing: _HighestFix | None = None
        """The same by bearings that have since crossed well, but were too uncertain to follow."""

    def at_height(self, odometry: Odometry, highest_m: float) -> bool:
        """Return whether the take-off has reached the formation's height, or the highest that it may fly."""
        return bool(odometry.position[2] > min(self._station[2], highest_m) - _TAKEOFF_TOLERANCE_M)

    def target_height_m(self, t: float) -> float:
        """Return the target's height if it has just been followed, or else one that it should be under."""
        last = self._last_followed
        if last is not None and t - last.t <= _BRIEF_HOLD_S:
            return float(last.position[2])
        return self._target_ceiling_m(t)

    def velocity(
        self,
        t: float,
        status: MissionStatus,
        odometry: Odometry,
        estimate: Estimate | None,
        teammates: Mapping[str, Teammate],
        pad: Array,
    ) -> Array:
        """Return the wanted velocity (3,) in m/s. Until it has followed, it stays above its `pad` (3,)."""
        if self._last_followed is None:
            self._station = np.append(pad[:2], self._station[2])
        if status.state == MissionState.FOLLOW and estimate is not None:
            return self._follow(t, odometry, estimate, teammates)
        if estimate is not None:
            self._note_crossing(t, estimate)
        return self._keep_station(t, status, odometry.position)

    def _follow(
        self, t: float, odometry: Odometry, estimate: Estimate, teammates: Mapping[str, Teammate]
    ) -> Array:
        """Return the controller's velocity, and note where to wait if the estimate is then lost."""
        target_height_m = estimate.position[2]
        self._last_followed = estimate
        self._station = odometry.position
        self._height_when_lost_m = max(odometry.position[2], target_height_m + self._place_above_target_m)
        self._highest_followed = self._highest_followed.including(target_height_m, t)
        self._highest_crossing = None
        situation = Situation(
            t=t,
            position=odometry.position,
            velocity=odometry.velocity,
            target=estimate,
            place_azimuth=place_azimuth(self._index, len(self._team), self._flying(teammates)),
            cue=self._cue,
        )
        return self._controller.velocity(situation)

    def _keep_station(self, t: float, status: MissionStatus, position: Array) -> Array:
        """Return the velocity toward the station, or toward a point above it that is clear of the target."""
        waited_s = t - status.since
        is_holding = status.state == MissionState.HOLD
        last = self._last_followed
        slowing = np.zeros(3)
        if is_holding and waited_s < _SLOW_DOWN_S and self._settings.controller == "follow":
            self._station = position
            if last is not None:
                slowing = horizontal(last.velocity) * (1 - waited_s / _SLOW_DOWN_S)
        goal = self._station
        if is_holding or (status.state == MissionState.SEARCH and waited_s > _LEVEL_SEARCH_S):
            height_m = self._target_ceiling_m(t) + self._place_above_target_m + self._settings.search_height_m
            if is_holding:
                reached_m = self._height_when_lost_m + _FIRST_CLIMB_M + _HOLD_CLIMB_M_S * waited_s
                height_m = min(height_m, reached_m)
            goal = goal + UP * (height_m - goal[2])
        return slowing + _STATION_GAIN_PER_S * (goal - position)

    def _note_crossing(self, t: float, estimate: Estimate) -> None:
        """Take the target's height from an estimate that is not followed, if its bearings cross well."""
        if not self._height_sigma_m or not estimate.observability >= _GOOD_CROSSING_OBSERVABILITY:
            return
        height_m = estimate.position[2]
        if self._highest_crossing is not None:
            self._highest_crossing = self._highest_crossing.including(height_m, t)
        elif self._last_followed is not None:
            self._highest_crossing = self._highest_followed.including(height_m, t)
        else:
            self._highest_crossing = _HighestFix(height_m, t)

    def _target_ceiling_m(self, t: float) -> float:
        """Return the height that the target is taken to stay under.

        An untrusted crossing can only lower it. The crossing may be on a teammate, and observers that each
        waited above the other would climb without end.
        """
        return min(
            fix.height_m + _TARGET_HEIGHT_SIGMAS * self._height_drift_sigma_m(t, fix.t)
            for fix in (self._highest_followed, self._highest_crossing)
            if fix is not None
        )

    def _height_drift_sigma_m(self, t: float, fixed_t: float) -> float:
        """Return the σ of how far its GPS height and the target's have drifted apart since `fixed_t`.

        Each is a Gauss-Markov process. The drift counts for no more than the two errors themselves, which
        is all that is known before the first fix.
        """
        never_fixed = fixed_t == -math.inf
        variance_share = 1.0 if never_fixed else -2 * math.expm1((fixed_t - t) / self._memory_s)
        return self._height_sigma_m * math.sqrt(2 * min(variance_share, 1.0))

    def _flying(self, teammates: Mapping[str, Teammate]) -> list[int]:
        """Return the places in the team of all but those heard to have landed.

        A silent teammate keeps its place in the formation, since it may still be in it.
        """
        landed = {name for name, mate in teammates.items() if mate.landed}
        return [index for index, name in enumerate(self._team) if name not in landed]
