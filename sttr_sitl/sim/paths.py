"""The target's path: where it should be at each time of the pursuit."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.earth import from_origin_m
from sttr_sitl.core.geometry.frames import length
from sttr_sitl.core.geometry.vectors import lengths
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.target import SAME_PLACE_M, PathKind, TargetSettings
from sttr_sitl.sim.seeds import Stream, generator
from sttr_sitl.sim.track import cut_warnings, flown_rows, load_track, misreadings, track_warnings

Curve = Callable[[Array], Array]
"""Times (n,) to positions (n, 3)."""

LOWEST_M = 0.8
"""The target is held this far above the ground, wherever its path is lower. `height_m` starts at 1 m."""
RAISED = "The target's path is raised"
"""How the warning of that begins."""
_SAMPLE_S = 0.1
"""The step at which a path is searched for its lowest point. A target climbs only decimetres in it."""
_DIFFERENCE_S = 0.05
"""The step for a path's derivatives: short beside any turn, and long enough to keep rounding small."""
_TRACK_SMOOTHING_S = 0.6
"""A track is averaged over this time. Longer cuts its corners, and shorter makes the target fly its noise."""
_CLIMB_M_S = 3.0
"""The fastest climb on a route: PX4's MPC_Z_V_AUTO_UP."""
_DESCENT_M_S = 1.5
"""The fastest descent on a route: PX4's MPC_Z_V_AUTO_DN."""
_SHORTEST_CORNER_S = 0.5
"""Even a slight change of course is rounded over this time."""
_SHARP_TURN_RAD = math.radians(60)
"""In a sharper turn the velocity would change by more than the speed, which is more than in stopping."""
_CORNER_GROWTH = 1.1
"""The time for a route's corners grows by this factor until they suit the target's acceleration."""
_SAME_FIX_M = 3.0
"""A receiver's own error. A track that starts this near to the origin starts on it."""
_SAME_SITE_M = 1000.0
"""A track that starts further than this from the origin was recorded on another site."""
_WAVES = 3
"""The sines on each axis of `random`. More would average out, and leave the target near the middle."""


@dataclass(frozen=True)
class TargetPath:
    """A curve flown from rest: its clock speeds up evenly from a standstill over `ramp_s`."""

    curve: Curve
    ramp_s: float

    def positions(self, times: Array) -> Array:
        """Positions (n, 3) in m, at times (n,) in s since the pursuit began."""
        times = np.maximum(times, 0)
        return self.curve(
            np.where(times < self.ramp_s, times**2 / (2 * self.ramp_s), times - self.ramp_s / 2)
        )

    def state(self, t: float) -> tuple[Array, Array, Array]:
        """Position, velocity and acceleration."""
        before, now, after = self.positions(t + _DIFFERENCE_S * np.array([-1.0, 0.0, 1.0]))
        return now, (after - before) / (2 * _DIFFERENCE_S), (after - 2 * now + before) / _DIFFERENCE_S**2


def target_path(target: TargetSettings, seed: int) -> TargetPath:
    """Build the path that the settings describe. Only `random` uses the seed."""
    east, north = np.array(target.size_m) / 2
    height = target.height_m
    match target.path:
        case PathKind.EIGHT:
            curve = _waves(target, np.array([[1.0], [2.0], [1.5]]), np.array([[math.pi / 2], [0], [0]]))
        case PathKind.RANDOM:
            rng = generator(seed, Stream.PATH)
            curve = _waves(target, rng.uniform(0.5, 2.5, (3, _WAVES)), rng.uniform(0, math.tau, (3, _WAVES)))
        case PathKind.SQUARE:
            corners = [(east, north), (east, -north), (-east, -north), (-east, north)]
            curve = _loop(target, np.array([(x, y, height) for x, y in corners]))
        case PathKind.WAYPOINTS:
            curve = _loop(target, np.array(target.waypoints))
        case PathKind.ROUTE:
            curve = _smoothed(*_timetable(target))
        case PathKind.TRACK:
            curve = _track(target)
        case PathKind.HOVER:
            curve = _smoothed(np.array([0.0, 1.0]), np.array([[0, 0, height]] * 2), 1.0)
    first, second = curve(np.array([0.0, _DIFFERENCE_S]))
    return TargetPath(curve, max(1.0, length(second - first) / _DIFFERENCE_S / target.acceleration_m_s2))


def path_warnings(scenario: Scenario) -> list[str]:
    """Return sentences on where the target will not fly the path as given: it is raised, cut or misread.

    These include `track_warnings`. A track file that cannot be read gives none, since a flight refuses it.
    """
    target = scenario.target
    try:
        doubts = track_warnings(target, scenario.duration_s)
        if doubts and misreadings(load_track(target)):  # its heights and its length then mean nothing
            return list(doubts)
        return [*doubts, *_moved(scenario), *_raised(scenario), *_cut(target, scenario.duration_s)]
    except InputError:
        return []


def _moved(scenario: Scenario) -> Iterator[str]:
    """Warn of a GPS track that was recorded near the world's origin, but is flown from the origin itself."""
    target = scenario.target
    origin = scenario.world.origin
    if target.path != PathKind.TRACK or target.track_origin_deg is not None or origin is None:
        return
    if (first_fix := load_track(target).origin_deg) is None:
        return
    if _SAME_FIX_M < (apart_m := length(from_origin_m([first_fix], origin)[0])) < _SAME_SITE_M:
        yield (
            f"The track is moved by {apart_m:.0f} m, because it counts from its own start, not from "
            "world.origin. To fly it where it was recorded, set target.track_origin_deg to "
            f"[{origin[0]}, {origin[1]}]."
        )


def _raised(scenario: Scenario) -> Iterator[str]:
    target = scenario.target
    times = np.append(np.arange(0, scenario.duration_s, _SAMPLE_S), scenario.duration_s)
    heights = target_path(target, scenario.seed).positions(times)[:, 2]
    low = heights < LOWEST_M
    if not low.any():
        return
    if target.path == PathKind.TRACK:
        advice = "Raise the track in target.file, so that its heights count from the ground."
    elif target.path == PathKind.ROUTE:
        advice = "Raise the lowest stop of target.route."
    elif target.path != PathKind.WAYPOINTS:
        advice = "Raise target.height_m, or lower target.height_swing_m."
    elif heights.max() < 0:
        advice = "target.waypoints are east, north and up, and these may be NED, with z down."
    else:
        advice = "Raise the lowest of target.waypoints."
    yield (
        f"{RAISED} to {LOWEST_M:g} m above the ground for {low.mean():.0%} of the "
        f"pursuit, first at {times[low][0]:.1f} s, because it goes down to {heights.min():.2f} m. {advice}"
    )


def _cut(target: TargetSettings, duration_s: float) -> Iterator[str]:
    """Warn of a user's own path that is not all flown. The other kinds are patterns that have no end."""
    if target.path == PathKind.TRACK:
        yield from cut_warnings(load_track(target), duration_s)
    if target.path == PathKind.ROUTE and (route_s := _timetable(target)[0][-1]) > duration_s:
        yield (
            f"The target's route is cut after {duration_s:g} s (duration_s), though it takes "
            f"{route_s:.0f} s. Raise duration_s to {math.ceil(route_s)} to fly all of it."
        )
    if target.path != PathKind.WAYPOINTS:
        return
    legs_m = np.linalg.norm(np.diff(target.waypoints, axis=0), axis=1)
    arrivals_s = np.append(0, np.cumsum(legs_m)) / target.speed_m_s
    if arrivals_s[-1] > duration_s:
        yield (
            f"The target's path is cut after {(arrivals_s <= duration_s).sum()} of the {len(arrivals_s)} "
            f"target.waypoints, because the last is {arrivals_s[-1]:.1f} s away and duration_s is "
            f"{duration_s:g}. Raise duration_s or target.speed_m_s."
        )


def _waves(target: TargetSettings, frequencies: Array, phases: Array) -> Curve:
    """A mean of sines on each axis, given as (3, waves), timed to peak at the target's ground speed."""
    reach = np.append(np.array(target.size_m) / 2, target.height_swing_m)

    def shape(angles: Array) -> Array:
        return reach * np.sin(angles[:, None, None] * frequencies + phases).mean(axis=2)

    angles = np.linspace(0, 2 * math.tau, 4001)
    pace = target.speed_m_s / np.hypot(*np.gradient(shape(angles), angles, axis=0).T[:2]).max()
    return lambda times: shape(pace * times) + np.array([0, 0, target.height_m])


def _loop(target: TargetSettings, corners: Array) -> Curve:
    """A closed loop through the corners (n, 3), each rounded to suit the target's acceleration."""
    corners = _distinct(corners)
    laps = np.vstack([corners, corners, corners, corners[:1]])
    legs = np.diff(laps, axis=0)
    times = np.append(0, np.cumsum(lengths(legs))) / target.speed_m_s
    lap_s = times[-1] / 3
    sharpest = np.linalg.norm(np.diff(legs / lengths(legs), axis=0), axis=1).max() * target.speed_m_s
    corner_s = min(sharpest / target.acceleration_m_s2, lap_s / 2)
    curve = _smoothed(times, laps, corner_s)
    return lambda times: curve(lap_s + (times + corner_s / 2) % lap_s)


def _distinct(corners: Array) -> Array:
    """The corners (n, 3) of a loop, without each one that is in the same place as the next."""
    kept = []
    following = corners[0]
    for corner in corners[::-1]:
        if math.dist(corner, following) >= SAME_PLACE_M:
            kept.append(corner)
            following = corner
    return np.array(kept[::-1])


def _timetable(target: TargetSettings) -> tuple[Array, Array, float]:
    """Return the times (n,) at which a route is at its points (n, 3), and the time that a corner takes.

    The target comes to rest at the first stop, at a hold and at a sharp turn. Those are there twice, at least
    a corner's time apart, so that the rounded path still goes through them.
    """
    stops = target.route
    points = np.array(
        [(*stop.place_m, target.height_m if stop.height_m is None else stop.height_m) for stop in stops]
    )
    legs = np.diff(points, axis=0, prepend=points[:1])
    speeds = np.array([stop.speed_m_s or target.speed_m_s for stop in stops])
    level_s = np.hypot(legs[:, 0], legs[:, 1]) / speeds
    legs_s = np.maximum.reduce([level_s, legs[:, 2] / _CLIMB_M_S, -legs[:, 2] / _DESCENT_M_S])
    holds_s = np.array([stop.hold_s for stop in stops])
    headings = legs / lengths(legs)
    is_sharp = (headings * np.roll(headings, -1, axis=0)).sum(axis=1) < math.cos(_SHARP_TURN_RAD)
    corner_s = _SHORTEST_CORNER_S
    while True:
        stays_s = np.where(is_sharp | (holds_s > 0), holds_s + corner_s, 0.0)
        stays_s[0] = holds_s[0] + corner_s / 2
        arrivals_and_departures = np.cumsum(np.column_stack([legs_s, stays_s]))
        times, rows = np.unique(arrivals_and_departures.round(6), return_index=True)
        places = points.repeat(2, axis=0)[rows]
        if _sharpest_change_m_s(times, places, corner_s) <= target.acceleration_m_s2 * corner_s:
            return times, places, corner_s
        corner_s *= _CORNER_GROWTH


def _sharpest_change_m_s(times: Array, points: Array, window_s: float) -> float:
    """Return the largest change of velocity within `window_s`, on straight lines from rest to rest."""
    velocities = np.pad(np.diff(points, axis=0) / np.diff(times)[:, None], ((1, 1), (0, 0)))
    changes_at = np.union1d(times, times - window_s)
    starts = (changes_at[:-1] + changes_at[1:]) / 2
    before = velocities[np.searchsorted(times, starts)]
    after = velocities[np.searchsorted(times, starts + window_s)]
    return float(np.linalg.norm(after - before, axis=1).max())


def _track(target: TargetSettings) -> Curve:
    """The track file's flight, from lift-off to touchdown."""
    track = load_track(target)
    rows = flown_rows(track)
    # Rounding can make two times equal once the first is subtracted, and a spline needs them distinct.
    times, distinct = np.unique(track.times[rows] - track.times[rows][0], return_index=True)
    return _smoothed(times, track.positions[rows][distinct], _TRACK_SMOOTHING_S)


def _smoothed(times: Array, points: Array, window_s: float) -> Curve:
    """Straight lines between the points, averaged over a moving window. It rests at the last point."""
    from scipy.interpolate import make_interp_spline  # slow to import, and most paths do not need it

    padded = np.concatenate([times[:1] - window_s, times, times[-1:] + 2 * window_s])
    area = make_interp_spline(padded, np.vstack([points[:1], points, points[-1:]]), k=1).antiderivative()

    def curve(at: Array) -> Array:
        at = np.minimum(at, times[-1] + window_s)
        return (area(at + window_s / 2) - area(at - window_s / 2)) / window_s

    return curve
