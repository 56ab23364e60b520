"""The planner that looks ahead, and chooses an observer's place round the target.

It predicts the target for four seconds. For each of about a hundred places, it works out the path that
`Follow` would fly there, and adds up what that path costs: in room from the volumes, the fence and the
teammates, in sight of the target, in the camera's view, and in the geometry that the estimator needs. Each
observer plans for itself, and takes its teammates to keep their present places.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.perception.settings import CameraMount
from sttr_sitl.autonomy.pursuit.airspace import Airspace, Volumes
from sttr_sitl.autonomy.pursuit.controllers import MAX_CORRECTION_M_S
from sttr_sitl.core.geometry.frames import MIN_LENGTH, azimuth, length, wrap
from sttr_sitl.core.stamped import Array, Estimate, Odometry, Teammate

_REPLAN_S = 0.29
"""A place is chosen this often: every third period at 10 Hz, in which a target at 8 m/s flies 2.4 m."""
_TIMES_S = np.arange(1, 9) * 0.5
"""The times ahead at which a path is judged. In the last one, an observer can go 70° round the target."""
_TIME_WEIGHTS = np.array([0.16, 0.15, 0.13, 0.12, 0.1, 0.09, 0.08, 0.17])
"""What each of those times counts for. A pilot's course says less and less about the later ones. The last
stands for all time after it too, so there the observer is taken to have reached its place."""
_SOON = _TIMES_S <= 2.0
"""The times at which a path must be clear for its place to count as within reach."""
_ARRIVAL = slice(2, 4)
"""The times at which a place is judged that the observer will reach by a way round."""
_RESPONSE_S = 1.0
"""The time constant with which the speed toward a place builds up: the controller's ramp and PX4's lag."""
_CRUISE_SHARE = 0.85
"""The share of the controller's greatest speed toward a place that it keeps up along an arc."""
_CLIMB_MEMORY_S = 1.5
"""A target's climb is taken to die away with this time constant. Pilots change height in short bursts."""

_TURN_STEP_RAD = math.radians(15)
"""The places lie this far apart round the target, which is 2.6 m at the default standoff."""
_TURN_STEPS = np.arange(-6, 7)
"""They reach so many steps to each side of the observer. It could not get further in the time."""
_RISES_RAD = np.radians([0.0, 11.0, 22.0])
"""How much more steeply than in the formation it may look down, if it stays in the camera's view."""
_STRETCHES = np.array([1.0, 1.25, 1.55])
"""Its distance, as a multiple of the formation's. It is never less."""
_FURTHEST_STANDOFFS = 1.7
"""Those multiples stop here, well under the two standoffs at which an observer no longer counts as following.
A formation that is itself nearly this wide, as in a search, may still take the first."""
_STEEPEST_RAD = math.radians(60)
"""No place is higher above the target than this, where a small move would swing the camera right round."""
_SAME_PLACE_M = 1e-6
"""Places that differ by less than this differ only by rounding."""
_MOST_VOLUMES = 8
"""Only so many of the volumes nearest to the flight ahead are counted, which bounds the time of a step."""
_MOST_EDGES = 8
"""The same for the edges of the fence that are nearest to the observer. Each counts as a whole line."""

_ROOM_M = 2.0
"""It would like this much room on top of the safety filter's margin, which then has no need to brake."""
_SIGHT_ROOM_M = 1.5
"""A line of sight should pass this far from a volume, for the errors of the GPS and of the prediction."""
_TEAMMATE_ROOM_M = 3.5
"""The same on top of the separation from a teammate, which may be moving toward the same gap."""
_TILT_RAD = math.radians(20)
"""The tilt in an ordinary pilot's turn, which a fixed camera must be able to spare above and below."""
_VIEW_SCALE_RAD = math.radians(10)
"""A target that is this much too near to the picture's edge costs `_VIEW_COST`."""
_GOOD_CROSSING_COSINE = math.cos(math.radians(50))
"""Two bearings that cross at 50° or more fix the target within twice the error of a right angle."""
_BLOCKED_SHARE = 0.5
"""A path that goes through this share of a margin is blocked. From less, the safety filter turns it aside."""

_ROOM_COST = 3.0
"""The cost of flying along a margin. It grows with the square of the room that is missing."""
_SIGHT_COST = 5.0
"""The cost of a hidden target. It is less than that of a blocked path, as a team can spare one camera."""
_TEAMMATE_COST = 4.0
"""The cost of flying at the separation from a teammate. It also grows with the square."""
_GEOMETRY_COST = 3.0
"""The cost of a bearing that is parallel to that of every teammate in sight of the target."""
_VIEW_COST = 0.4
"""The cost of looking steeply up or down. It loses frames only in hard turns."""
_DISPLACEMENT_COST = 0.45
"""The cost of a place that is a standoff from the observer's own in the formation."""
_CHANGE_COST = 0.3
"""The cost of a place that is a standoff from the last one chosen. It stops dithering between two sides."""


@dataclass(frozen=True)
class Place:
    """Where the planner wants an observer."""

    offset: Array
    """The vector (3,) in m from the target."""
    is_within_reach: bool = True
    """False if something blocks every direct path, so that the observer needs a way round to get there."""


@dataclass(frozen=True)
class _Outlook:
    """What one planning step knows of the next seconds. Offsets are from the target, in m."""

    targets: Array
    """The target's predicted position at each of the times, (times, 3)."""
    weights: Array
    """What each of the times counts for."""
    volumes: Volumes
    """The volumes that count, as the safety filter has them."""
    opaque: Volumes
    """The same at their stated heights."""
    fence: Array
    """The edges that count, (edges, 3). A point's room from one is its product with (east, north, 1)."""
    teammates: Array
    """The predicted offsets of the teammates in the formation, (teammates, times, 3)."""
    formation: Array
    """The offset (3,) of the observer's own place in the formation."""


class PlacePlanner:
    """Chooses the place for one observer. It is its own in the formation, unless something is near that."""

    def __init__(self, config: OnboardConfig, airspace: Airspace) -> None:
        settings = config.settings
        self._airspace = airspace
        self._opaque = Volumes.of(settings.safety.keep_out)
        """The volumes at their stated heights. Each is taken to hide what is behind it."""
        self._separation_m = settings.safety.separation_m
        self._team_size = len(config.team)
        spare_rad = math.atan(config.camera.height / 2 / config.camera.fy)
        if settings.camera.mount == CameraMount.FIXED:
            spare_rad = max(spare_rad - _TILT_RAD, 0.0)
        pitch_rad = math.radians(settings.camera.pitch_down_deg)
        self._easy_view_rad = (pitch_rad - spare_rad, pitch_rad + spare_rad)
        """The least and the greatest angle at which it can look down at the target with tilt to spare."""
        self._furthest_m = _FURTHEST_STANDOFFS * settings.pursuit.standoff_m
        self._chosen: Place | None = None
        """The last choice, or None if that was its place in the formation and within reach."""
        self._planned_t = -math.inf

    def place(
        self, t: float, own: Odometry, target: Estimate, formation: Array, teammates: Sequence[Teammate]
    ) -> Place:
        """Return the place to fly to at `t`.

        `formation` (3,) is the offset of the observer's own place in the formation, in m. `teammates` are
        the others that fly in it.
        """
        if not 0 <= t - self._planned_t < _REPLAN_S:
            self._planned_t = t
            outlook = self._look_ahead(t, own, target, formation, teammates)
            self._chosen = None if outlook is None else self._choose(own, target, outlook)
        return self._chosen or Place(formation)

    def _look_ahead(
        self, t: float, own: Odometry, target: Estimate, formation: Array, teammates: Sequence[Teammate]
    ) -> _Outlook | None:
        """Predict the next seconds. Return None if the observer's own place is sure to be a good one."""
        airspace = self._airspace
        targets = target.position + np.outer(_TIMES_S, target.velocity)
        climbed_s = -_CLIMB_MEMORY_S * np.expm1(-_TIMES_S / _CLIMB_MEMORY_S)
        targets[:, 2] = target.position[2] + target.velocity[2] * climbed_s
        is_displaced = self._chosen is not None
        reach_m = max(_STRETCHES[-1] * length(formation), length(own.position - target.position)) + _ROOM_M
        fence = self._fence_edges(own.position, length(targets[-1] - own.position) + reach_m)
        heights_m = targets[:, 2] + formation[2]
        is_in_height = airspace.lowest_m <= heights_m.min() and heights_m.max() <= airspace.highest_m
        volumes = np.empty(0, int)
        if len(self._opaque):
            targets = self._stopped_short(target.position, targets)
            sides = (own.position - target.position + formation) / 2
            flight = np.vstack([targets, targets + sides, own.position])
            distances_m = np.sqrt(airspace.volumes.squared_distances(flight).min(axis=1))
            nearest = np.argsort(distances_m, kind="stable")[:_MOST_VOLUMES]
            volumes = nearest[distances_m[nearest] < reach_m + airspace.volume_margin_m]
        if is_in_height and not (is_displaced or len(fence) or len(volumes)):
            return None
        drift_s = -_RESPONSE_S * np.expm1(-_TIMES_S / _RESPONSE_S)
        offsets = [
            mate.position
            + mate.velocity * (t - mate.t)
            - target.position
            + np.outer(drift_s, mate.velocity - target.velocity)
            for mate in teammates
        ]
        return _Outlook(
            targets=targets,
            weights=_TIME_WEIGHTS,
            volumes=airspace.volumes[volumes],
            opaque=self._opaque[volumes],
            fence=fence,
            teammates=np.array(offsets).reshape(-1, len(_TIMES_S), 3),
            formation=formation,
        )

    def _fence_edges(self, position: Array, reach_m: float) -> Array:
        """Return the edges of the fence within reach of the observer, as `_Outlook.fence` has them."""
        airspace = self._airspace
        if airspace.has_fence_room(position, reach_m):
            return np.empty((0, 3))
        inward, depths_m = airspace.fence.nearest_edges(position, reach_m + airspace.fence_margin_m)
        return np.column_stack([inward, depths_m - airspace.fence_margin_m - inward @ position[:2]])[
            :_MOST_EDGES
        ]

    def _stopped_short(self, position: Array, targets: Array) -> Array:
        """Return the predicted positions, ended before the first that is in a volume. A pilot turns away."""
        is_inside = self._opaque.least_distances(np.vstack([position, targets])) == 0
        if is_inside[0] or not is_inside.any():
            return targets
        first = int(is_inside.argmax()) - 1
        targets[first:] = targets[first - 1] if first else position
        return targets

    def _choose(self, own: Odometry, target: Estimate, outlook: _Outlook) -> Place | None:
        """Return the place whose path costs least, or None if that is the observer's own in the formation."""
        offset = own.position - target.position
        places = _places(offset, outlook.formation, self._furthest_m)
        heights_m = np.clip(
            target.position[2] + places[:, 2], self._airspace.lowest_m, self._airspace.highest_m
        )
        places[:, 2] = heights_m - target.position[2]
        last = outlook.formation if self._chosen is None else self._chosen.offset
        costs = _DISPLACEMENT_COST * np.linalg.norm(places - outlook.formation, axis=1)
        costs += _CHANGE_COST * np.linalg.norm(places - last, axis=1)
        costs /= length(outlook.formation)

        path_costs, rooms_m = self._judge(_paths(offset, own.velocity - target.velocity, places), outlook)
        best = int((costs + path_costs).argmin())
        if rooms_m[best, _SOON].min() < -_BLOCKED_SHARE * self._airspace.volume_margin_m:
            return Place(
                places[(costs + self._judge_arrival(places, outlook)).argmin()], is_within_reach=False
            )
        return None if length(places[best] - outlook.formation) < _SAME_PLACE_M else Place(places[best])

    def _judge_arrival(self, places: Array, outlook: _Outlook) -> Array:
        """Return what it would cost to be at each place (places, 3) a little later, however it gets there."""
        weights = outlook.weights[_ARRIVAL]
        later = replace(
            outlook,
            targets=outlook.targets[_ARRIVAL],
            weights=weights / weights.sum(),
            teammates=outlook.teammates[:, _ARRIVAL],
        )
        return self._judge(np.repeat(places[:, None], len(weights), axis=1), later)[0]

    def _judge(self, offsets: Array, outlook: _Outlook) -> tuple[Array, Array]:
        """Return each path's cost (places,), and its room in m at each time (places, times).

        `offsets` (places, times, 3) are the observer's from the target.
        """
        airspace = self._airspace
        points = outlook.targets + offsets
        points[..., 2] = np.clip(points[..., 2], airspace.lowest_m, airspace.highest_m)
        offsets = points - outlook.targets
        rooms_m = np.full(offsets.shape[:2], _ROOM_M)
        if len(outlook.fence):
            from_edges_m = outlook.fence[:, :2] @ points.reshape(-1, 3)[:, :2].T + outlook.fence[:, 2:]
            rooms_m = np.minimum(rooms_m, from_edges_m.min(axis=0).reshape(rooms_m.shape))
        if len(outlook.volumes):
            rooms_m = np.minimum(rooms_m, outlook.volumes.least_distances(points) - airspace.volume_margin_m)
        costs = _ROOM_COST * (1 - rooms_m / _ROOM_M) ** 2
        costs += _SIGHT_COST * self._hidden(offsets, outlook)
        costs += _VIEW_COST * self._out_of_view(offsets, outlook.formation) ** 2
        if len(outlook.teammates):
            costs += _TEAMMATE_COST * self._crowding(offsets, outlook) ** 2
            costs += _GEOMETRY_COST * self._parallelism(offsets, outlook) ** 2
        return costs @ outlook.weights, rooms_m

    def _hidden(self, offsets: Array, outlook: _Outlook) -> Array:
        """Return how hidden the target is from `offsets` (n, times, 3), from 0 to 1: (n, times).

        Every second time is tested, and stands for the one before it too.
        """
        if not len(outlook.volumes):
            return np.zeros(offsets.shape[:2])
        gaps_m = outlook.opaque.least_gaps(outlook.targets[1::2], offsets[:, 1::2])
        hidden = np.clip(1 - gaps_m / _SIGHT_ROOM_M, 0, 1)
        return np.repeat(hidden, 2, axis=1)

    def _out_of_view(self, offsets: Array, formation: Array) -> Array:
        """Return how much more steeply than is easy the camera looks, in units of `_VIEW_SCALE_RAD`."""
        down_rad = _elevations(offsets)
        usual_rad = float(_elevations(formation))
        least_rad, greatest_rad = self._easy_view_rad
        easy_rad = np.clip(down_rad, min(least_rad, usual_rad), max(greatest_rad, usual_rad))
        return np.asarray((down_rad - easy_rad) / _VIEW_SCALE_RAD)

    def _crowding(self, offsets: Array, outlook: _Outlook) -> Array:
        """Return the share of the room from the nearest teammate that is missing, (places, times)."""
        apart_m = _lengths(offsets - outlook.teammates[:, None]).min(axis=0)
        neighbours_m = 2 * length(outlook.formation[:2]) * math.sin(math.pi / max(self._team_size, 4))
        wanted_m = min(self._separation_m + _TEAMMATE_ROOM_M, neighbours_m)
        return np.asarray(np.maximum(wanted_m - apart_m, 0) / _TEAMMATE_ROOM_M)

    def _parallelism(self, offsets: Array, outlook: _Outlook) -> Array:
        """Return how near the estimator comes to losing its rank, from 0 to 1: (places, times).

        By the paper's Theorem 1, an observer's estimate is determined exactly when one neighbour's bearing is
        not parallel to its own. So only the best of the teammates that can see the target counts.
        """
        cosines = np.abs(_dot(offsets, outlook.teammates[:, None]))
        cosines /= _lengths(offsets) * _lengths(outlook.teammates)[:, None]
        parallel = np.maximum(cosines - _GOOD_CROSSING_COSINE, 0) / (1 - _GOOD_CROSSING_COSINE)
        return np.asarray(np.maximum(parallel, self._hidden(outlook.teammates, outlook)[:, None]).min(axis=0))


def _places(offset: Array, formation: Array, furthest_m: float) -> Array:
    """Return the offsets (places, 3) to choose from, for an observer that is now at `offset` (3,)."""
    usual_azimuth = azimuth(formation)
    steps = _TURN_STEPS + round(wrap(azimuth(offset) - usual_azimuth) / _TURN_STEP_RAD)
    azimuths = usual_azimuth + _TURN_STEP_RAD * steps[:, None, None]
    usual_rad = float(_elevations(formation))
    elevations = np.minimum(usual_rad + _RISES_RAD, max(_STEEPEST_RAD, usual_rad))[:, None]
    ranges_m = length(formation) * _STRETCHES
    ranges_m = np.minimum(ranges_m, max(furthest_m, ranges_m[1]))
    level_m = ranges_m * np.cos(elevations)
    parts = np.broadcast_arrays(
        level_m * np.cos(azimuths), level_m * np.sin(azimuths), ranges_m * np.sin(elevations)
    )
    return np.stack(parts, axis=-1).reshape(-1, 3)


def _paths(offset: Array, relative_velocity: Array, places: Array) -> Array:
    """Return the offsets (places, times, 3) along which an observer goes round the target to each place."""
    start_azimuth = azimuth(offset)
    start_m = length(offset[:2])
    turns = (np.arctan2(places[:, 1], places[:, 0]) - start_azimuth + math.pi) % math.tau - math.pi
    levels_m = np.hypot(places[:, 0], places[:, 1])
    moves = np.stack([levels_m - start_m, turns * levels_m, places[:, 2] - offset[2]], axis=1)
    lengths_m = np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), MIN_LENGTH)

    outward = np.array([math.cos(start_azimuth), math.sin(start_azimuth), 0.0])
    axes = np.array([outward, [-outward[1], outward[0], 0.0], [0.0, 0.0, 1.0]])
    speeds = (moves @ axes @ relative_velocity)[:, None] / lengths_m
    top_speed = _CRUISE_SHARE * MAX_CORRECTION_M_S
    flown_m = top_speed * _TIMES_S + (top_speed - speeds) * _RESPONSE_S * np.expm1(-_TIMES_S / _RESPONSE_S)
    shares = np.clip(flown_m / lengths_m, 0, 1)
    shares[:, -1] = 1.0

    azimuths = start_azimuth + shares * turns[:, None]
    radii_m = start_m + shares * moves[:, :1]
    return np.stack(
        [radii_m * np.cos(azimuths), radii_m * np.sin(azimuths), offset[2] + shares * moves[:, 2:]], axis=-1
    )


def _elevations(offsets: Array) -> Array:
    """Return the angle in rad at which each offset (..., 3) rises."""
    return np.asarray(np.arctan2(offsets[..., 2], np.sqrt(offsets[..., 0] ** 2 + offsets[..., 1] ** 2)))


def _dot(a: Array, b: Array) -> Array:
    """Return the products (...) of vectors (..., 3). A sum along so short an axis is several times slower."""
    return np.asarray(a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2])


def _lengths(vectors: Array) -> Array:
    """Return the length (...) of each vector (..., 3). It is never 0, so it is safe to divide by."""
    return np.sqrt(_dot(vectors, vectors)) + MIN_LENGTH
