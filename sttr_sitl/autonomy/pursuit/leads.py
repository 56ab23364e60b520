"""Leads: what the cameras say of the target's place while there is no estimate to trust.

Two bearings that cross are a good lead, even if they are too far off or too uncertain to trust. One camera's
box may be anything, so each camera is heeded only for a few seconds, and then has to wait its turn.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from sttr_sitl.core.geometry.frames import shortened
from sttr_sitl.core.stamped import Array, Estimate, Measurement

_FRESH_S = 0.7
"""How long a bearing counts. That bridges a few missed frames, or the gaps of a thin radio."""
_PATIENCE_S = 8.0
"""How long one camera's unconfirmed box is heeded. Teammates turn to it and search within 2 s."""
_CROSSING_PATIENCE_S = 30.0
"""The same for two bearings that cross. The team flies 100 m toward them in that time."""
_NEW_CROSSING_M_S = 3.0
"""A new crossing is believed to move no faster than this. One on two false boxes can race away."""
_RECOVERY_SHARE = 0.25
"""Patience comes back at this share of the rate at which it is spent."""
_UNBROKEN_S = 8.0
"""A camera that has kept the target in sight since the team last fixed it is believed for this long."""
_POSITION_GAIN_PER_S = 3.0
"""How fast an unbroken track's position follows its bearings. This averages three frames at 10 Hz."""
_VELOCITY_GAIN_PER_S2 = 2.0
"""The same for its velocity, which then follows a pilot's turn within about a second and a half."""
_LONGEST_STEP_S = 0.3
"""A longer gap between two calls counts as this, which keeps those gains stable."""
_RAY_RANGE_STANDOFFS = (0.8, 2.5)
"""On a teammate's bearing with no range, the target is taken to be between so many standoffs away."""


class LeadKind(Enum):
    """What a lead rests on, the best first."""

    CROSSING = auto()
    UNBROKEN = auto()
    """One camera that has not lost sight of the target since the team last fixed it."""
    UNCONFIRMED = auto()


@dataclass(frozen=True)
class Lead:
    """Roughly where the target is. Vectors are (3,), in the world frame and in SI units."""

    kind: LeadKind
    position: Array
    velocity: Array


@dataclass(frozen=True)
class Clues:
    """What the cameras see in one period."""

    crossing: Estimate | None = None
    """An estimate that two bearings point at, but that is not trusted."""
    own: Measurement | None = None
    """The observer's own bearing in this frame."""
    own_range_m: float = math.inf
    """The distance that the size of its box suggests."""
    teammates: Iterable[Measurement] = ()
    """Each teammate's newest bearing, however old."""
    teammate_ranges_m: Mapping[str, float] = field(default_factory=dict)
    """The distances that the sizes of their boxes suggest. Only those that calibrate send sizes."""


class _Patience:
    """A store of time for heeding one source. Once it is spent, the source is ignored until it is full."""

    def __init__(self, full_s: float) -> None:
        self.is_spent = False
        self._full_s = full_s
        self._left_s = full_s

    def update(self, dt: float, *, is_heeded: bool) -> None:
        self._left_s = min(self._left_s + (-dt if is_heeded else _RECOVERY_SHARE * dt), self._full_s)
        self.is_spent = self._left_s <= 0 or (self.is_spent and self._left_s < self._full_s)


class LeadFinder:
    """Picks the best lead in each period since the team last had an estimate to trust, if it ever had."""

    def __init__(self, standoff_m: float, last_fix: Estimate | None = None) -> None:
        self._standoff_m = standoff_m
        self._fixed_t = -math.inf if last_fix is None else last_fix.t
        self._track = last_fix
        """The last fix, carried on by one camera's bearings."""
        self._last_t = math.inf if last_fix is None else last_fix.t
        self._own: tuple[Measurement, float] | None = None
        """The observer's newest bearing, and its range in m."""
        self._cameras: dict[str, _Patience] = {}
        self._crossings = _Patience(_CROSSING_PATIENCE_S)

    def update(self, t: float, clues: Clues, expected: Array) -> Lead | None:
        """Return the lead at `t`, if there is one. `expected` (3,) is where the team is looking."""
        dt = min(max(t - self._last_t, 0.0), _LONGEST_STEP_S)
        self._last_t = t
        if clues.own is not None and math.isfinite(clues.own_range_m):
            self._own = (clues.own, clues.own_range_m)
        crossing = None if self._crossings.is_spent else clues.crossing
        self._crossings.update(dt, is_heeded=crossing is not None)
        if crossing is not None:
            self._track = crossing
            is_known_track = t - self._fixed_t <= _UNBROKEN_S
            velocity = (
                crossing.velocity if is_known_track else shortened(crossing.velocity, _NEW_CROSSING_M_S)
            )
            return Lead(LeadKind.CROSSING, crossing.position, velocity)

        track = self._track
        if track is not None and (t - track.t > _FRESH_S or t - self._fixed_t > _UNBROKEN_S):
            track = None
        if track is not None:
            expected = track.position + track.velocity * (t - track.t)
        camera, point = self._best_sighting(t, clues, expected)
        for name, patience in self._cameras.items():
            patience.update(dt, is_heeded=name == camera and track is None)
        if point is None:
            return None
        if track is None:
            return Lead(LeadKind.UNCONFIRMED, point, np.zeros(3))
        miss = point - expected
        self._track = Estimate(
            t=t,
            position=expected + miss * _POSITION_GAIN_PER_S * dt,
            velocity=track.velocity + miss * _VELOCITY_GAIN_PER_S2 * dt,
            trusted=False,
        )
        return Lead(LeadKind.UNBROKEN, self._track.position, self._track.velocity)

    def _best_sighting(self, t: float, clues: Clues, expected: Array) -> tuple[str | None, Array | None]:
        """Return the camera to heed, and where it sees the target. Its own comes first."""
        if self._own is not None and self._is_heeded(t, self._own[0]):
            seen, range_m = self._own
            return seen.observer, seen.position + seen.bearing * range_m
        nearest, furthest = (self._standoff_m * share for share in _RAY_RANGE_STANDOFFS)
        for seen in clues.teammates:
            if self._is_heeded(t, seen):
                range_m = min(max(float((expected - seen.position) @ seen.bearing), nearest), furthest)
                range_m = clues.teammate_ranges_m.get(seen.observer, range_m)
                return seen.observer, seen.position + seen.bearing * range_m
        return None, None

    def _is_heeded(self, t: float, seen: Measurement) -> bool:
        patience = self._cameras.setdefault(seen.observer, _Patience(_PATIENCE_S))
        return t - seen.t < _FRESH_S and not patience.is_spent
