"""What an observer wants to fly in each state, and where it points its camera."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sttr_sitl.geometry.frames import UP, azimuth, length
from sttr_sitl.pursuit.controllers import Situation, make_controller
from sttr_sitl.pursuit.formation import place_azimuth, place_offset
from sttr_sitl.pursuit.safety import GROUNDED_M
from sttr_sitl.pursuit.settings import PursuitSettings
from sttr_sitl.pursuit.supervisor import Status
from sttr_sitl.stamped import Array, Estimate, Measurement, Odometry, Teammate

_STATION_GAIN_PER_S = 1.5
_AT_HEIGHT_M = 0.7
_PATIENCE_S = 4.0
"""How long a search stays at the formation's height before it climbs clear of the target."""
_COAST_S = 1.2
"""On losing the estimate, the target's last velocity is let go of over this time."""
_STARE_S, _SWEEP_RAD_S = 3.0, 0.7
_SIGHT_MEMORY_S = 1.0
YAW_LEAD_S = 0.35


class Guidance:
    def __init__(self, name: str, team: Sequence[str], cue: Array, settings: PursuitSettings) -> None:
        self._team, self._index, self._cue, self._settings = team, team.index(name), cue, settings
        self._controller = make_controller(settings)
        self._station = cue + place_offset(place_azimuth(self._index, len(team)), settings)
        self._rise_m = self._station[2] - cue[2]
        self._highest_m = cue[2]
        self._last = Estimate(-math.inf, cue, np.zeros(3))
        self._seen: Measurement | None = None
        self._aim, self._aimed_t = azimuth(cue - self._station), 0.0

    def at_height(self, odometry: Odometry, ceiling_m: float) -> bool:
        return bool(odometry.position[2] > min(self._station[2], ceiling_m) - _AT_HEIGHT_M)

    def velocity(
        self,
        t: float,
        status: Status,
        odometry: Odometry,
        estimate: Estimate | None,
        teammates: Mapping[str, Teammate],
    ) -> Array:
        position, waited_s = odometry.position, t - status.since
        if status.state == "follow" and estimate is not None:
            self._last, self._station = estimate, position
            self._highest_m = max(self._highest_m, estimate.position[2])
            place = place_azimuth(self._index, len(self._team), self._flying(teammates))
            return self._controller.velocity(
                Situation(t, position, odometry.velocity, estimate, place, self._cue)
            )
        coasting = np.zeros(3)
        if status.state == "hold" and waited_s < _COAST_S and self._settings.controller == "follow":
            self._station, coasting = position, self._last.velocity * (1, 1, 0) * (1 - waited_s / _COAST_S)
        station = self._station
        if status.state == "hold" or (status.state == "search" and waited_s > _PATIENCE_S):
            station = station + UP * (
                self._highest_m + self._rise_m + self._settings.search_height_m - station[2]
            )
        return coasting + _STATION_GAIN_PER_S * (station - position)

    def yaw(
        self,
        t: float,
        status: Status,
        odometry: Odometry,
        estimate: Estimate | None,
        measurement: Measurement | None,
    ) -> float:
        """Toward the estimate, or else its own last sighting. With neither it stares a while, then turns."""
        self._seen = seen = measurement or self._seen
        if status.state != "takeoff" and estimate is not None and estimate.trusted:
            offset = (
                estimate.position - odometry.position + YAW_LEAD_S * (estimate.velocity - odometry.velocity)
            )
            self._aim, self._aimed_t = azimuth(offset) if length(offset[:2]) > 0 else self._aim, t
        elif seen is not None and t - seen.t < _SIGHT_MEMORY_S:
            lead = 0.0 if seen.rate is None else seen.rate * (t - seen.t + YAW_LEAD_S)
            self._aim, self._aimed_t = azimuth(seen.bearing + lead), t
        elif status.state == "hold" and t - self._aimed_t < _STARE_S and t - self._last.t < _STARE_S:
            self._aim = azimuth(
                self._last.position + self._last.velocity * (t - self._last.t) - odometry.position
            )
        elif status.state == "takeoff":
            self._aimed_t = t
        return self._aim + _SWEEP_RAD_S * max(0.0, t - self._aimed_t - _STARE_S)

    def _flying(self, teammates: Mapping[str, Teammate]) -> list[int]:
        """All but those heard to have landed. A silent one keeps its place, since it may still be in it."""
        landed = {name for name, mate in teammates.items() if mate.position[2] < GROUNDED_M}
        return [index for index, name in enumerate(self._team) if name not in landed]
