"""Does anything stand in a vehicle's way between take-off and landing, or hide the target?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sttr_sitl.autonomy.pursuit.settings import KeepOut
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.site import SiteMap
from sttr_sitl.sim.scene.airframe import Airframe
from sttr_sitl.sim.scene.obstacles import Obstacles
from sttr_sitl.sim.scene.scenery import build_scenery, load_description
from sttr_sitl.sim.truth import TARGET, true_airframes
from sttr_sitl.tools.check.course import PATH_SAMPLE_S, Course, Stage, Stretch
from sttr_sitl.tools.finding import Finding, found

_STRAY_SIGMAS = 2.0
"""The target flies by its GPS and the team goes with it, so all are taken to stray by this many σ of it."""
_FOLLOWING_ERROR_M = 1.5
"""An observer is this far from its place in an ordinary turn, by its lag and its estimate's error."""
_THIN_MARGIN_M = 1.5
"""Something that a vehicle would touch if it strayed this much further gets a warning."""
_STEP_M = 0.25
"""A stretch is tested against volumes at points this far apart: half an airframe."""
_MOST_POINTS = 50_000
"""That is 12 km. On a longer stretch the points are further apart."""
_SCENERY_STEP_M = 2.0
"""A stretch is tested against the scenery in straight pieces of this length."""
_MOST_PIECES = 3000
_SIGHT_SAMPLES = 12
"""A line of sight is tested at so many points, which are under a metre apart at the usual standoff."""
_MOST_SIGHT_STEPS = 2000
"""In a pursuit of more samples than this, lines of sight are tested less often."""
_BRIEF_LOSS_S = 1.0
"""The estimate coasts through a spell of this length in which fewer than two observers see the target."""
_MOST_LISTED = 3
"""Keeps a finding within a few lines."""


@dataclass(frozen=True)
class _Encounter:
    """A vehicle's course passes through a thing, or near to it."""

    vehicle: str
    is_too_near: bool
    """Whether the vehicle is expected to touch it. Otherwise the margin is thin."""
    sentence: str


def obstacles(course: Course) -> list[Finding]:
    """One finding on the site's obstacles and the scenery's, if there are any."""
    scenario = course.scenario
    volumes = {
        f"the {each.kind} at {_spot(each.centre_m)}, world.obstacles.{index}": each.volume
        for index, each in enumerate(scenario.world.obstacles)
    }
    scenery = _scenery(course)
    if not volumes and scenery is None:
        return []
    is_surveyed = scenario.safety.map == SiteMap.SURVEYED
    # The target's landing is moved clear of the site's obstacles, and the team avoids those on its map.
    blind = [
        each
        for each in course.stretches
        if (each.stage != Stage.LANDING if each.vehicle == TARGET else not is_surveyed)
    ]
    on_site = list(_near_volumes(course, blind, volumes))
    has_walls = load_description(scenario.world.scenery).room_m is not None  # which no map holds
    unguided = [each for each in course.stretches if each.vehicle == TARGET or has_walls or not is_surveyed]
    in_scenery = list(_near_scenery(course, unguided, scenery)) if scenery else []
    encounters = sorted([*on_site, *in_scenery], key=lambda each: not each.is_too_near)
    sentences = _listed([each.sentence for each in encounters]) or ["Every vehicle's way is clear."]
    hidden_s = 0.0
    if volumes and is_surveyed:
        sentences = [*(sentences if encounters else []), _room(course, list(volumes.values()))]
    elif volumes and (hidden_s := _longest_hidden_s(course, list(volumes.values()))) > _BRIEF_LOSS_S:
        sentences.append(
            f"For {hidden_s:.0f} s on end, they hide the target from all observers but one at most."
        )
    remedies = {
        "Move the target's path, or raise it.": any(each.vehicle == TARGET for each in on_site),
        "Set safety.map to surveyed, so that the observers fly round.": (
            not is_surveyed
            and (hidden_s > _BRIEF_LOSS_S or any(each.vehicle != TARGET for each in encounters))
        ),
        "Move or raise the flight, or set world.scenery to open.": bool(in_scenery),
    }
    advice = " ".join(remedy for remedy, applies in remedies.items() if applies)
    problem = any(each.is_too_near for each in encounters)
    return [found("obstacles", " ".join(sentences), advice, problem=problem, warning=bool(advice))]


def keep_out(course: Course) -> list[Finding]:
    """One finding on whether the path or the formation crosses a keep-out volume, if there are any."""
    volumes = course.scenario.safety.keep_out
    crossings = {"The target": course.path[:, None], "The formation": course.places}
    entries = [
        (who, f"{who} enters safety.keep_out.{index} at {inside.argmax() * PATH_SAMPLE_S:.1f} s.")
        for who, points in crossings.items()
        for index, volume in enumerate(volumes)
        if (inside := (volume.distances(points) < 0).any(axis=1)).any()
    ]
    text = " ".join(_listed([text for _, text in entries])) or "The path and the formation stay outside."
    advice = (
        "Observers fly round a volume, and may lose the target meanwhile. The target does not. Move the path."
    )
    problem = any(who == "The target" for who, _ in entries)
    return [found("keep-out", text, advice, problem=problem, warning=bool(entries))] if volumes else []


def _listed(sentences: list[str]) -> list[str]:
    more = len(sentences) - _MOST_LISTED
    return [
        *sentences[:_MOST_LISTED],
        *([f"There are {more} more like these."] if more > 1 else sentences[_MOST_LISTED:]),
    ]


def _spot(place: Sequence[float] | Array) -> str:
    return f"({place[0]:z.0f}, {place[1]:z.0f})"


def _subject(vehicle: str) -> str:
    return "The target" if vehicle == TARGET else vehicle


def _stray_m(course: Course, vehicle: str) -> Array:
    """Return how far (2,) a vehicle may be from its course, on the map and in height."""
    sizes = course.scenario.sensors.sizes
    gps_m = _STRAY_SIGMAS * np.array([sizes.position_sigma_m, sizes.height_sigma_m])
    return gps_m + (_FOLLOWING_ERROR_M if vehicle != TARGET and course.pursues else 0.0)


def _near_volumes(
    course: Course, stretches: list[Stretch], volumes: Mapping[str, KeepOut]
) -> Iterator[_Encounter]:
    """Yield the closest pass of each stretch by each volume that it comes near to, the earliest first."""
    airframes = true_airframes(course.scenario)
    for stretch in stretches:
        points, rows = stretch.spaced(_STEP_M, _MOST_POINTS)
        frame = airframes[stretch.vehicle]
        level_m, vertical_m = _stray_m(course, stretch.vehicle) + np.array([frame.width_m / 2, frame.leg_m])
        passes = []
        for name, volume in volumes.items():
            reach = volume.model_copy(
                update={"radius_m": volume.radius_m + level_m, "top_m": volume.top_m + vertical_m}
            )
            if (spare_m := reach.distances(points).min()) >= _THIN_MARGIN_M:
                continue
            distances_m = volume.distances(points)
            is_inside = distances_m <= 0
            row = rows[is_inside.argmax() if is_inside.any() else distances_m.argmin()]
            meets = "runs into" if is_inside.any() else f"passes {distances_m.min():.1f} m from"
            sentence = f"{_subject(stretch.vehicle)} {meets} {name}, {stretch.when(row)}"
            if spare_m < 0 and not is_inside.any():
                sentence += ", and may stray as far"
            passes.append(
                (not is_inside.any(), row, _Encounter(stretch.vehicle, spare_m < 0, f"{sentence}."))
            )
        yield from (encounter for *_, encounter in sorted(passes, key=lambda each: each[:2]))


def _scenery(course: Course) -> Obstacles | None:
    """Return the scenery's own trees, buildings and walls, or None if it has none."""
    world = course.scenario.world
    description = load_description(world.scenery)
    if world.file is not None or not (
        description.trees.count or description.buildings.count or description.room_m
    ):
        return None
    scenery = build_scenery(description, world.scenery_seed, [course.path[0], *course.pads])
    return Obstacles(scenery.parts, outdoors=scenery.outdoors)


def _near_scenery(course: Course, stretches: list[Stretch], scenery: Obstacles) -> Iterator[_Encounter]:
    """Yield the first thing of the scenery that each stretch touches, or else may touch."""
    airframes = true_airframes(course.scenario)
    for stretch in stretches:
        points, rows = stretch.spaced(_SCENERY_STEP_M, _MOST_PIECES)
        frame = airframes[stretch.vehicle]
        widened = _widened(frame, _stray_m(course, stretch.vehicle))
        # Nobody strays into the ground, under which a room has its sixth wall.
        lifted = np.maximum(points, (-np.inf, -np.inf, widened.leg_m))
        if (near := _first_touched(scenery, lifted, widened, first=0)) is None:
            continue
        hit = _first_touched(scenery, points, frame, first=near[0])
        piece, thing, place = hit or near
        meets = "runs into" if hit else "may stray into"
        sentence = f"{meets} {thing} near {_spot(place)}, in world.scenery, {stretch.when(rows[piece])}"
        yield _Encounter(
            stretch.vehicle, is_too_near=True, sentence=f"{_subject(stretch.vehicle)} {sentence}."
        )


def _widened(frame: Airframe, by_m: Array) -> Airframe:
    """Return an airframe that reaches further by (2,) on the map and in height."""
    sizes = {"propeller_radius_m": frame.propeller_radius_m + by_m[0], "leg_m": frame.leg_m + by_m[1]}
    return frame.model_copy(update=sizes)


def _first_touched(
    scenery: Obstacles, points: Array, frame: Airframe, first: int
) -> tuple[int, str, Array] | None:
    """Return the first piece from `first` on in which a vehicle touches a thing, the thing, and where."""
    for piece in range(first, len(points) - 1):
        if touched := scenery.first_touched(points[piece], points[piece + 1], frame):
            return piece, *touched
    return None


def _room(course: Course, volumes: list[KeepOut]) -> str:
    """Say how near the path comes to the obstacles, and how often one is in the formation's way."""
    nearest_m = min(volume.distances(course.path).min() for volume in volumes)
    is_blocked = np.zeros(len(course.path), bool)
    for volume in volumes:
        is_blocked |= (volume.distances(course.places) < course.airspace.volume_margin_m).any(axis=1)
    path = f"The target's path stays {nearest_m:.1f} m from the obstacles. " if nearest_m > 0 else ""
    return f"{path}For {is_blocked.mean():.0%} of the pursuit, an observer must leave its place to clear one."


def _longest_hidden_s(course: Course, volumes: list[KeepOut]) -> float:
    """Return the longest spell in which the volumes leave fewer than two places a view of the target."""
    stride = 1 + len(course.path) // _MOST_SIGHT_STEPS
    sights = np.linspace(course.places[::stride], course.path[::stride, None], _SIGHT_SAMPLES)
    is_hidden = np.zeros(sights.shape[1:3], bool)
    for volume in volumes:
        is_hidden |= (volume.distances(sights) < 0).any(axis=0)
    seen_at = np.flatnonzero(np.concatenate([[True], (~is_hidden).sum(axis=1) >= 2, [True]]))
    return float(np.diff(seen_at).max() - 1) * stride * PATH_SAMPLE_S
