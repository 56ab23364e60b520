"""Where each vehicle would fly from take-off to landing, worked out from the geometry alone.

The target keeps to its path, and each observer to its own place in the formation. That takes no time to
speak of, so it covers a flight of any length.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from sttr_sitl.autonomy.config import MissionEnd, OnboardConfig
from sttr_sitl.autonomy.pursuit.controllers import Headway, place_azimuth, place_offset
from sttr_sitl.autonomy.pursuit.detour import CLIMB_M_S
from sttr_sitl.autonomy.pursuit.route import Route, RoutePlanner
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array, Estimate
from sttr_sitl.runner.layout import pad_offsets
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.paths import LOWEST_M, target_path
from sttr_sitl.sim.truth import TARGET

PATH_SAMPLE_S = 0.2
"""A metre of path at the default speed, and long enough to difference twice."""
_SEARCH_S = 3.0
"""From the last observer's arrival until all follow, if the target is in view from there."""


class Stage(StrEnum):
    """The parts of a flight, as a sentence names them."""

    OUT = "on its way out"
    PURSUIT = "in the pursuit"
    HOME = "on its way home"
    LANDING = "as it lands"


@dataclass(frozen=True)
class Stretch:
    """One vehicle's flight through one stage, as straight lines between points (n, 3) in m.

    In the pursuit the points are PATH_SAMPLE_S apart.
    """

    vehicle: str
    stage: Stage
    points: Array

    def spaced(self, step_m: float, most: int) -> tuple[Array, Array]:
        """Return up to `most` points (k, 3) that are `step_m` apart along it, and the row (k,) of each."""
        along_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(self.points, axis=0), axis=1)))
        along_m, rows = np.unique(along_m, return_index=True)
        wanted_m = np.linspace(0, along_m[-1], min(2 + math.ceil(along_m[-1] / step_m), most))
        points = np.column_stack([np.interp(wanted_m, along_m, axis) for axis in self.points[rows].T])
        return points, np.interp(wanted_m, along_m, rows)

    def when(self, row: float) -> str:
        """Say when the vehicle is at a row of the points."""
        return f"at {row * PATH_SAMPLE_S:.0f} s" if self.stage == Stage.PURSUIT else self.stage.value


class Course:
    """A scenario's whole flight. The cue, the survey and a random path are those of its seed."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.config: OnboardConfig = onboard_config(scenario)
        self.airspace = self.config.settings.airspace()
        times = np.arange(0, scenario.duration_s + 3 * PATH_SAMPLE_S, PATH_SAMPLE_S)
        self.path: Array = target_path(scenario.target, scenario.seed).positions(times)
        """The target's positions (n, 3) at every PATH_SAMPLE_S."""
        self.refusal: str | None = None
        """Why a flight would be refused before take-off."""
        try:
            offsets = np.array(pad_offsets(scenario, self.config.cue))
        except InputError as refusal:
            self.refusal = str(refusal)
            offsets = self._formation[:, :2]
        self.pads: Array = np.insert(self.config.cue[:2] + offsets, 2, 0.0, axis=1)
        """The observers' pads, (observers, 3)."""

    @property
    def pursues(self) -> bool:
        """Whether the observers go with the target. A plug-in controller is taken to."""
        return self.scenario.pursuit.controller not in ("hover", "circle")

    @cached_property
    def places(self) -> Array:
        """Where the observers would like to fly at each sample, (n, observers, 3), whatever the limits."""
        if self.pursues:
            return self.path[:, None] + self._formation * self._headway_stretches()[:, None, None]
        pursuit = self.scenario.pursuit
        speed_m_s = pursuit.circle_speed_m_s if pursuit.controller == "circle" else 0.0
        level = self._formation[:, 0] + 1j * self._formation[:, 1]
        times = np.arange(len(self.path))[:, None] * PATH_SAMPLE_S
        level = level * np.exp(1j * speed_m_s * times / np.abs(level))
        heights_m = np.broadcast_to(self._formation[:, 2], level.shape)
        return np.asarray(self.config.cue + np.stack([level.real, level.imag, heights_m], axis=-1))

    @cached_property
    def stretches(self) -> list[Stretch]:
        """The stretches of the target, and then those of each observer, each in the order of flight."""
        path = self.path.copy()
        path[:, 2] = np.maximum(path[:, 2], LOWEST_M)
        stretches = [
            Stretch(TARGET, Stage.OUT, np.array([_below(path[0]), path[0]])),
            Stretch(TARGET, Stage.PURSUIT, path),
            Stretch(TARGET, Stage.LANDING, np.array([path[-1], _below(path[-1])])),
        ]
        return stretches + [each for index in range(len(self.pads)) for each in self._of_observer(index)]

    @cached_property
    def pursuit_start_s(self) -> float:
        """The time from take-off until the slowest observer has flown out, and all have found the target."""
        return max(self._time_out_s(index) for index in range(len(self.pads))) + _SEARCH_S

    def _time_out_s(self, index: int) -> float:
        """Return how long an observer takes from its pad to the place from which it searches."""
        route, place = self._way_out(index)
        return route.duration_s(self.pads[index], place) if route else float(place[2]) / CLIMB_M_S

    def time_home_s(self, index: int, row: int) -> float:
        """Return how long an observer takes to land on its pad, from its place at a row of the path."""
        place = self.airspace.moved_inside(self.places[row, index])
        return self._routes(index).time_to_land_at_home_s(place, self.pads[index], self.path[row, 2])

    @cached_property
    def _formation(self) -> Array:
        count = self.scenario.observers.count
        return np.array([place_offset(place_azimuth(i, count), self.scenario.pursuit) for i in range(count)])

    def _headway_stretches(self) -> Array:
        """Return how much the target's speed widens the formation at each sample, (n,)."""
        headway = Headway(self.scenario.pursuit)
        velocities = np.diff(self.path, axis=0, prepend=self.path[:1]) / PATH_SAMPLE_S
        return np.array(
            [
                headway.stretch(Estimate(row * PATH_SAMPLE_S, position, velocity))
                for row, (position, velocity) in enumerate(zip(self.path, velocities, strict=True))
            ]
        )

    def _routes(self, index: int) -> RoutePlanner:
        return RoutePlanner(self.config.team[index], self.config, self.airspace)

    def _flown_places(self, index: int) -> Array:
        places = self.places[:, index].copy()
        places[:, 2] = np.clip(places[:, 2], self.airspace.lowest_m, self.airspace.highest_m)
        return places

    def _way_out(self, index: int) -> tuple[Route | None, Array]:
        """Return the route to an observer's search place, and that place. Above its pad it needs no route."""
        pad = self.pads[index]
        routes = self._routes(index)
        if self.config.settings.mission.fly_out and routes.is_far_from_formation(pad):
            place = routes.search_place()
            return routes.outward(pad, place), place
        height_m = min(self.config.cue[2] + self._formation[index, 2], self.airspace.highest_m)
        return None, np.append(pad[:2], max(height_m, self.airspace.lowest_m))

    def _of_observer(self, index: int) -> Iterator[Stretch]:
        name = self.config.team[index]
        pad = self.pads[index]
        places = self._flown_places(index)
        route, search_place = self._way_out(index)
        out = _flown(pad, route, search_place) if route else np.array([pad, search_place])
        yield Stretch(name, Stage.OUT, np.vstack([out, places[0]]))
        yield Stretch(name, Stage.PURSUIT, places)
        if self.scenario.mission.end == MissionEnd.RETURN:
            route = self._routes(index).homeward(places[-1], pad, self.path[-1, 2])
            yield Stretch(name, Stage.HOME, _flown(places[-1], route, pad))
        else:
            yield Stretch(name, Stage.LANDING, np.array([places[-1], _below(places[-1])]))


def _below(point: Array) -> Array:
    return np.append(point[:2], 0.0)


def _flown(start: Array, route: Route, goal: Array) -> Array:
    """Return the points (n, 3) of a route: straight up, level through its turns, and straight down."""
    level = [np.append(place[:2], route.cruise_m) for place in (start, *route.turns, goal)]
    return np.array([start, *level, goal])
