"""What an observer wants to fly in each state."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sttr_sitl.autonomy.pursuit.controllers import Situation, make_controller
from sttr_sitl.autonomy.pursuit.formation import place_azimuth, place_offset
from sttr_sitl.autonomy.pursuit.settings import PursuitSettings
from sttr_sitl.autonomy.pursuit.supervisor import Status
from sttr_sitl.core.geometry.frames import UP
from sttr_sitl.core.stamped import Array, Estimate, Odometry, Teammate

_STATION_GAIN_PER_S = np.array([0.7, 0.7, 1.5])
"""Speed per metre from a place that is held: east, north and up. The horizontal loop also passes through the
setpoint's feed-forward and the tilt, and turns unstable near 2.4 /s. At 1.5 /s, a wandering GPS made it rock
by 20°, which shook the target out of view."""
_AT_HEIGHT_M = 0.7
"""The take-off ends this far below its height, where the target is already in view."""
_CROSSING = 0.4
"""The observability of two bearings 38° apart. Two on the background seldom cross so well."""
_HEIGHT_SIGMAS = 1.5
"""How much higher it waits if the target's height is uncertain. More would lose the target from view."""
_LEVEL_SEARCH_S = 4.0
"""How long a search stays at the formation's height before it climbs clear of the target."""
_COAST_S = 1.2
"""On losing the estimate, the target's last velocity is let go of over this time."""
_HOP_M, _RISE_M_S = 1.5, 1.0
"""It then climbs this much at once, and the rest slowly: from high up, a near target is out of view."""


class _Highest(NamedTuple):
    """The target's greatest known height, and when it was last fixed."""

    height_m: float
    t: float

    def raised(self, height_m: float, t: float) -> "_Highest":
        return _Highest(max(self.height_m, height_m), t)


class Guidance:
    """Follows with the controller. In every other state it holds one spot, and at most climbs above it."""

    def __init__(
        self,
        name: str,
        team: Sequence[str],
        cue: Array,
        settings: PursuitSettings,
        height_sigma_m: float = 0.0,
        memory_s: float = math.inf,
    ) -> None:
        """The last two describe how each vehicle's GPS height wanders."""
        self._height_sigma_m, self._memory_s = height_sigma_m, memory_s
        self._team, self._index, self._cue, self._settings = team, team.index(name), cue, settings
        self._controller = make_controller(settings)
        self._station = cue + place_offset(place_azimuth(self._index, len(team)), settings)
        self._rise_m = self._station[2] - cue[2]
        self._lost_at_m = cue[2]
        self._followed = _Highest(cue[2], -math.inf)
        self._crossed: _Highest | None = None
        """By bearings that crossed well, but were too uncertain to follow."""
        self._last = Estimate(-math.inf, cue, np.zeros(3))

    def at_height(self, odometry: Odometry, ceiling_m: float) -> bool:
        return bool(odometry.position[2] > min(self._station[2], ceiling_m) - _AT_HEIGHT_M)

    def velocity(
        self,
        t: float,
        status: Status,
        odometry: Odometry,
        estimate: Estimate | None,
        teammates: Mapping[str, Teammate],
        pad: Array,
    ) -> Array:
        """`pad` is where it took off. Until it has followed, it stays above that."""
        position, waited_s = odometry.position, t - status.since
        if self._last.t == -math.inf:
            self._station = np.append(pad[:2], self._station[2])
        if status.state == "follow" and estimate is not None:
            self._last, self._station = estimate, position
            self._lost_at_m = max(position[2], estimate.position[2] + self._rise_m)
            self._followed, self._crossed = self._followed.raised(estimate.position[2], t), None
            place = place_azimuth(self._index, len(self._team), self._flying(teammates))
            return self._controller.velocity(
                Situation(t, position, odometry.velocity, estimate, place, self._cue)
            )
        if self._height_sigma_m and estimate is not None and estimate.observability >= _CROSSING:
            before = self._followed if self._last.t > -math.inf else _Highest(-math.inf, t)
            self._crossed = (self._crossed or before).raised(estimate.position[2], t)
        coasting = np.zeros(3)
        if status.state == "hold" and waited_s < _COAST_S and self._settings.controller == "follow":
            self._station, coasting = position, self._last.velocity * (1, 1, 0) * (1 - waited_s / _COAST_S)
        station = self._station
        if status.state == "hold" or (status.state == "search" and waited_s > _LEVEL_SEARCH_S):
            clear_m = self._target_ceiling_m(t) + self._rise_m + self._settings.search_height_m
            if status.state == "hold":
                clear_m = min(clear_m, self._lost_at_m + _HOP_M + _RISE_M_S * waited_s)
            station = station + UP * (clear_m - station[2])
        return coasting + _STATION_GAIN_PER_S * (station - position)

    def _target_ceiling_m(self, t: float) -> float:
        """The height that the target is taken to stay under.

        An untrusted crossing can only lower it. The crossing may be on a teammate, and observers that each
        waited above the other would climb without end.
        """
        return min(
            known.height_m + _HEIGHT_SIGMAS * self._height_error_m(t, known.t)
            for known in filter(None, (self._followed, self._crossed))
        )

    def _height_error_m(self, t: float, fixed_t: float) -> float:
        """The σ of how far its GPS height and the target's have drifted apart since `fixed_t`."""
        unknown = 1.0 if fixed_t == -math.inf else -2 * math.expm1((fixed_t - t) / self._memory_s)
        return self._height_sigma_m * math.sqrt(2 * min(unknown, 1.0))

    def _flying(self, teammates: Mapping[str, Teammate]) -> list[int]:
        """All but those heard to have landed. A silent one keeps its place, since it may still be in it."""
        landed = {name for name, mate in teammates.items() if mate.landed}
        return [index for index, name in enumerate(self._team) if name not in landed]
