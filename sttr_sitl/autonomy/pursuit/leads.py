"""Leads: what the cameras say of the target's place while there is no estimate to trust.

Two bearings that cross are a good lead, even if they are too far off or too uncertain to trust. One camera's
box may be anything, so each camera is heeded only for a few seconds, and then has to wait its turn.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from sttr_sitl.core.geometry.frames import length, shortened
from sttr_sitl.core.stamped import Array, Estimate, Measurement

_FRESH_S = 0.7
"""How long a bearing counts. That bridges a few missed frames, or the gaps of a thin radio."""
_PATIENCE_S = 8.0
"""How long one camera's box is heeded on its own. Teammates turn to it and search within 2 s."""
_CROSSING_PATIENCE_S = 30.0
"""The same for two bearings that cross. The team flies 100 m toward them in that time."""
_NEW_CROSSING_M_S = 3.0
"""A new crossing is believed to move no faster than this. One on two false boxes can race away."""
_RECOVERY_SHARE = 0.25
"""Patience comes back at this share of the rate at which it is spent."""
_GATE_STANDOFFS = 0.5
"""A box that is further from an unbroken track than this share of the standoff is of something else."""
_SPEEDING_UP_M_S = 3.0
"""That track gets at most this much faster, since a box on the far background would lead it on and on."""
_POSITION_GAIN_PER_S = 3.0
"""How fast its position follows its bearings. This averages three frames at 10 Hz."""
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


@dataclass(frozen=True)
class _Glimpse:
    """Where one camera put the target at the time `t`."""

    camera: str
    t: float
    position: Array

    @classmethod
    def along(cls, seen: Measurement, range_m: float) -> "_Glimpse":
        return cls(seen.observer, seen.t, seen.position + seen.bearing * range_m)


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
        self._fix = last_fix
        self._track = last_fix
        """The last fix, carried on by one camera's bearings."""
        self._top_speed_m_s = _SPEEDING_UP_M_S + (0.0 if last_fix is None else length(last_fix.velocity))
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
            is_known_track = self._fix is not None and t - self._fix.t <= _PATIENCE_S
            velocity = (
                crossing.velocity if is_known_track else shortened(crossing.velocity, _NEW_CROSSING_M_S)
            )
            return Lead(LeadKind.CROSSING, crossing.position, velocity)

        sighting = self._best_sighting(t, clues, expected)
        is_unbroken = sighting is not None and self._continues_track(t, sighting)
        heeded = None if sighting is None else sighting.camera
        for name, patience in self._cameras.items():
            patience.update(dt, is_heeded=name == heeded)
        if sighting is None:
            return None
        if not is_unbroken:
            return Lead(LeadKind.UNCONFIRMED, sighting.position, np.zeros(3))
        track = self._track
        assert track is not None
        return Lead(LeadKind.UNBROKEN, track.position + track.velocity * (t - track.t), track.velocity)

    def _continues_track(self, t: float, sighting: _Glimpse) -> bool:
        """Return whether a sighting is of the target that the team last fixed. If so, update its track."""
        track = self._track
        fix = self._fix
        if track is None or fix is None or sighting.t - track.t > _FRESH_S or t - fix.t > _PATIENCE_S:
            return False
        dt = sighting.t - track.t
        predicted = track.position + track.velocity * dt
        miss = sighting.position - predicted
        gate_m = _GATE_STANDOFFS * self._standoff_m
        reach_m = gate_m + self._top_speed_m_s * (sighting.t - fix.t)
        if length(miss) > gate_m or math.dist(sighting.position, fix.position) > reach_m:
            return False
        if dt > 0:
            step_s = min(dt, _LONGEST_STEP_S)
            self._track = Estimate(
                t=sighting.t,
                position=predicted + miss * _POSITION_GAIN_PER_S * step_s,
                velocity=shortened(
                    track.velocity + miss * _VELOCITY_GAIN_PER_S2 * step_s, self._top_speed_m_s
                ),
                trusted=False,
            )
        return True

    def _best_sighting(self, t: float, clues: Clues, expected: Array) -> _Glimpse | None:
        """Return where the camera that is to be heeded sees the target. Its own comes first."""
        if self._own is not None and self._is_heeded(t, self._own[0]):
            return _Glimpse.along(*self._own)
        nearest_m, furthest_m = (self._standoff_m * share for share in _RAY_RANGE_STANDOFFS)
        for seen in clues.teammates:
            if self._is_heeded(t, seen):
                range_m = min(max(float((expected - seen.position) @ seen.bearing), nearest_m), furthest_m)
                return _Glimpse.along(seen, clues.teammate_ranges_m.get(seen.observer, range_m))
        return None

    def _is_heeded(self, t: float, seen: Measurement) -> bool:
        patience = self._cameras.setdefault(seen.observer, _Patience(_PATIENCE_S))
        return t - seen.t < _FRESH_S and not patience.is_spent
