"""Where the team looks for a target that it has not found yet, or has lost.

The team searches in formation round a point, the focus, since it takes two cameras to fix the target. The
focus follows a pattern that depends only on the last fix and the time since, so the observers agree on it
without a message. It goes on along a lost target's course, comes back, and then crosses the place of the
loss again and again in a widening star. A lead draws it aside for as long as that lasts.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.pursuit.airspace import Airspace
from sttr_sitl.autonomy.pursuit.detour import CRUISE_M_S
from sttr_sitl.autonomy.pursuit.leads import Clues, Lead, LeadFinder, LeadKind
from sttr_sitl.autonomy.pursuit.obstacles import MARGIN_SIGMAS, horizontal
from sttr_sitl.core.geometry.frames import azimuth, length, shortened
from sttr_sitl.core.stamped import Array, Estimate

_SEEN_PX = 8.0
"""The search counts on finding a target that is this wide in the picture, as the shipped detector does."""
_FIRST_LOOK_S = 9.0
"""How long the team looks from where it is before it sets off: once from each of its two heights."""
_PAUSE_S = 4.0
"""How long it waits at the end of a course, and at a new cue. The cameras sweep once in that time."""
_LONGEST_COURSE_S = 40.0
"""A steady course is followed for at most this long, which is 80 m at a walking pace of 2 m/s."""
_TURNING_COURSE_S = 0.7
"""A target that was turning is taken to get only as far as it would in this time on a straight course."""
_LEAST_COURSE_M_S = 0.8
"""A slower target has no course. A hovering one's estimated velocity stays under half of this."""
_STEADY_RAD = math.radians(15)
"""A course is steady if it has turned by less than this. That is over three σ of its error at 2 m/s."""
_COURSE_MEMORY_S = 0.5
"""The time constant with which the target's velocity is averaged to give its course."""
_TURN_MEMORY_S = 1.5
"""The same for the older course with which that is compared."""
_STAR_TURN_RAD = math.pi * (3 - math.sqrt(5))
"""The golden angle. Points of the star this far apart never repeat a direction, and fill the widest gaps."""
_STAR_GROWTH = 0.3
"""Each point of the star lies further out than the last by this share of the cameras' range."""
_SHORTEST_LEG_S = 1.0
"""A leg takes at least this long, even if the fence leaves it no length."""
_ACCELERATION_M_S2 = 2.5
"""How fast the focus changes its velocity at a turn. It is 14° of tilt, which a fixed camera can spare."""
_MOVING_LEAD_S = 2.0
"""A new lead turns the cameras at once, but ends the first look only when it has lasted this long."""
_MOVING_CROSSING_S = 0.8
"""The same for a crossing. One that is near enough to trust has been trusted by then."""
_PULL_SHARE = 0.75
"""An unconfirmed lead draws the focus off the pattern by at most this share of the cameras' range."""
_FIXING_CROSSING_S = 4.0
"""A crossing that lasts this long counts as a fix. Two false boxes seldom keep crossing as the team moves."""
_HEIGHT_MEMORY_S = 20.0
"""The target is taken to stay under the greatest height that it had in this time before its last fix."""
_MOST_RISE_M = 4.0
"""That counts for at most this much over its last height, or a dive would leave it out of sight below."""
_HEIGHT_SIGMAS = 1.5
"""How much higher it may be if the GPS heights are uncertain. More would lose the target from view."""


@dataclass(frozen=True)
class Focus:
    """The point round which the team searches in one period. Vectors are (3,), in SI units."""

    position: Array
    velocity: Array
    aim: Array
    """The point to look at. It is the same, unless a lead lies further off than the team will go for it."""
    lead: LeadKind | None
    """What the cameras see there, or None if the pattern has led to it."""
    is_worth_moving: bool
    """False while the observers are to look from where they are."""


@dataclass(frozen=True)
class _Leg:
    """A straight part of the pattern, or a pause in it."""

    start_t: float
    end_t: float
    start: Array
    velocity: Array

    def position(self, t: float) -> Array:
        return self.start + self.velocity * (t - self.start_t)


class Search:
    """Keeps one observer's idea of where the target could be."""

    def __init__(self, config: OnboardConfig, airspace: Airspace) -> None:
        settings = config.settings
        self.sight_m = config.camera.fx * settings.perception.target_size_m / _SEEN_PX
        """The distance at which a camera should find the target."""
        self._pursuit = settings.pursuit
        self._sheet = settings.data_sheet
        self._airspace = airspace
        self._speed_m_s = min(CRUISE_M_S, settings.safety.max_speed_m_s / 2)
        self._cue_room_m = MARGIN_SIGMAS * config.cue_sigma_m + settings.pursuit.standoff_m
        self._first_cue = config.cue
        self._cue = config.cue
        self._ordered_from: Array | None = None
        """Where the focus was when a new cue came, for as long as it is on its way there."""
        self._last_fix: Estimate | None = None
        self._heights: deque[tuple[float, float]] = deque()
        """The times and heights of the recent fixes that no later one has exceeded, the highest first."""
        self._course = np.zeros(3)
        self._older_course = np.zeros(3)
        self._tracked_from_t = math.inf
        self._trusted_t = -math.inf
        self._leads = LeadFinder(settings.pursuit.standoff_m)
        self._lead_since_t = math.inf
        self._crossing_since_t = math.inf
        self._legs: Iterator[_Leg] | None = None
        self._leg: _Leg | None = None
        self._moves_from_t = math.inf
        self._t = -math.inf
        self.focus = Focus(config.cue, np.zeros(3), aim=config.cue, lead=None, is_worth_moving=False)
        self.expected = config.cue
        """Where the target is expected, (3,) in m. Unlike the focus, it ignores an unconfirmed lead."""

    @property
    def has_left_cue(self) -> bool:
        """Whether a fix or the operator has since said better than the first cue where the target is."""
        return self._last_fix is not None or self._cue is not self._first_cue

    @property
    def is_bound_for_cue(self) -> bool:
        """Whether the focus is on its way to a cue that the operator has given."""
        return self._ordered_from is not None

    def note_trusted(self, estimate: Estimate) -> None:
        """Take in an estimate that is being followed. A search after it begins from there."""
        self._note_fix(estimate)
        self._trusted_t = estimate.t
        self._leads = LeadFinder(self._pursuit.standoff_m, estimate)
        self._lead_since_t = -math.inf
        self._t = estimate.t
        self.expected = estimate.position
        self.focus = Focus(
            estimate.position, estimate.velocity, aim=estimate.position, lead=None, is_worth_moving=True
        )

    def take_cue(self, cue: Array) -> None:
        """Forget the target, and go to look for one at a new cue (3,)."""
        self._cue = cue
        self._ordered_from = self.focus.position
        self._last_fix = None
        self._heights.clear()
        self._legs = None

    def admits(self, position: Array) -> bool:
        """Return whether the target can be at a position (3,). On the way to a new cue, only near that."""
        return self._ordered_from is None or math.dist(position, self._cue) <= self._cue_room_m

    def restart(self) -> None:
        """Begin the pattern afresh with the next update, since the observer has not been able to fly it."""
        self._legs = None

    def update(self, t: float, clues: Clues) -> Focus:
        """Return the focus for a period in which there is no estimate to follow."""
        dt = min(t - self._t, _SHORTEST_LEG_S)
        self._t = t
        lead = self._leads.update(t, clues, self.focus.aim)
        if lead is not None and not self._is_believable(lead):
            lead = None
        is_crossing = lead is not None and lead.kind == LeadKind.CROSSING
        self._lead_since_t = math.inf if lead is None else min(self._lead_since_t, t)
        self._crossing_since_t = min(self._crossing_since_t, t) if is_crossing else math.inf
        if lead is not None and (
            lead.kind == LeadKind.UNBROKEN or t - self._crossing_since_t >= _FIXING_CROSSING_S
        ):
            self._note_fix(Estimate(t, lead.position, lead.velocity, trusted=False))
        has_lasted = t - self._lead_since_t >= (_MOVING_CROSSING_S if is_crossing else _MOVING_LEAD_S)
        leg = self._leg_at(t)
        self.expected = (
            leg.position(t) if lead is None or lead.kind == LeadKind.UNCONFIRMED else lead.position
        )
        aim = self.expected if lead is None else lead.position
        pull_m = _PULL_SHARE * self.sight_m
        position = self.expected + shortened(aim - self.expected, pull_m)
        wanted = leg.velocity if lead is None or math.dist(aim, self.expected) > pull_m else lead.velocity
        velocity = self.focus.velocity + shortened(wanted - self.focus.velocity, _ACCELERATION_M_S2 * dt)
        if not leg.velocity.any():
            self._ordered_from = None
        self.focus = Focus(
            position=position,
            velocity=velocity,
            aim=aim,
            lead=None if lead is None else lead.kind,
            is_worth_moving=has_lasted or t >= self._moves_from_t,
        )
        return self.focus

    def target_ceiling_m(self, t: float) -> float:
        """Return the height that the target is taken to stay under.

        Its GPS height and the observer's drift apart from the last fix on, as two Gauss-Markov processes.
        That counts for no more than the two errors themselves, which is all that is known before any fix.
        """
        fix = self._last_fix
        if fix is None:
            return float(self._cue[2] + _HEIGHT_SIGMAS * math.sqrt(2) * self._sheet.height_sigma_m)
        variance_share = min(-2 * math.expm1((fix.t - t) / self._sheet.position_memory_s), 1.0)
        drift_sigma_m = self._sheet.height_sigma_m * math.sqrt(2 * max(variance_share, 0.0))
        return float(
            min(self._heights[0][1], fix.position[2] + _MOST_RISE_M) + _HEIGHT_SIGMAS * drift_sigma_m
        )

    def _is_believable(self, lead: Lead) -> bool:
        """Return whether a lead lies where the target can be: near any new cue, and not deep underground."""
        return self.admits(lead.position) and lead.position[2] > -self._pursuit.standoff_m

    def _note_fix(self, fix: Estimate) -> None:
        dt = math.inf if self._last_fix is None else max(fix.t - self._last_fix.t, 0.0)
        if dt > _TURN_MEMORY_S:  # A new track has no course yet, and its first velocities may be wild.
            self._course = np.zeros(3)
            self._older_course = np.zeros(3)
            self._tracked_from_t = fix.t
            dt = 0.0
        self._course += (horizontal(fix.velocity) - self._course) * -math.expm1(-dt / _COURSE_MEMORY_S)
        self._older_course += (self._course - self._older_course) * -math.expm1(-dt / _TURN_MEMORY_S)
        heights = self._heights
        while heights and heights[-1][1] <= fix.position[2]:
            heights.pop()
        heights.append((fix.t, fix.position[2]))
        while heights[0][0] < fix.t - _HEIGHT_MEMORY_S:
            heights.popleft()
        self._last_fix = fix
        self._ordered_from = None
        self._legs = None

    def _leg_at(self, t: float) -> _Leg:
        if self._legs is None:
            self._legs = self._pattern(t)
            self._leg = None
            is_first_look = self._last_fix is None and self._ordered_from is None
            self._moves_from_t = t + _FIRST_LOOK_S if is_first_look else t
        while self._leg is None or t >= self._leg.end_t:
            self._leg = next(self._legs)
        return self._leg

    def _pattern(self, t: float) -> Iterator[_Leg]:
        """Yield the pattern's legs from the time `t` on, without end."""
        start = self._cue if self._ordered_from is None else self._ordered_from
        position = start if self._last_fix is None else self._last_fix.position
        for goal, speed_m_s, pause_s in self._stops():
            if speed_m_s:
                duration_s = max(math.dist(position, goal) / speed_m_s, _SHORTEST_LEG_S)
                yield _Leg(t, t + duration_s, position, (goal - position) / duration_s)
                t += duration_s
            yield _Leg(t, t + pause_s, goal, np.zeros(3))
            t += pause_s
            position = goal

    def _stops(self) -> Iterator[tuple[Array, float, float]]:
        """Yield each point (3,) of the pattern, the speed toward it in m/s, and the pause there in s."""
        fix = self._last_fix
        radius_m = self._pursuit.search_radius_m
        centre = self._cue if fix is None else fix.position
        speed_m_s = 0.0 if fix is None else length(self._course)
        direction = 0.0
        if fix is None:
            yield centre, (0.0 if self._ordered_from is None else self._speed_m_s), _FIRST_LOOK_S + _PAUSE_S
        elif speed_m_s > _LEAST_COURSE_M_S and self._is_course_steady(fix.t):
            direction = azimuth(self._course)
            run = shortened(self._course * _LONGEST_COURSE_S, radius_m)
            yield self._inside_fence(centre + run), speed_m_s, _PAUSE_S
            yield centre, self._speed_m_s, 0.0
        else:
            yield centre + horizontal(fix.velocity) * _TURNING_COURSE_S, speed_m_s, _FIRST_LOOK_S
        out_m = 0.0
        for point in itertools.count(1):
            out_m = self.sight_m if not 0 < out_m < radius_m else out_m + _STAR_GROWTH * self.sight_m
            angle = direction + point * _STAR_TURN_RAD
            tip = centre + min(out_m, radius_m) * np.array([math.cos(angle), math.sin(angle), 0.0])
            yield self._inside_fence(tip), self._speed_m_s, 0.0

    def _is_course_steady(self, t: float) -> bool:
        """Return whether the team itself has tracked the target on a straight course until about `t`."""
        if t - self._tracked_from_t < 2 * _TURN_MEMORY_S or t - self._trusted_t > _TURN_MEMORY_S:
            return False
        cosine = math.cos(_STEADY_RAD)
        return bool(
            self._course @ self._older_course >= cosine * length(self._course) * length(self._older_course)
        )

    def _inside_fence(self, point: Array) -> Array:
        return np.append(self._airspace.moved_inside_fence(point)[:2], point[2])
