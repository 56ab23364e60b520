"""Does anything stand in a vehicle's way between take-off and landing, or hide the target?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sttr_sitl.autonomy.pursuit.settings import KeepOut
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.site import SiteMap
from sttr_sitl.sim.scene.airframe import load_airframe
from sttr_sitl.sim.scene.obstacles import Obstacles
from sttr_sitl.sim.scene.scenery import build_scenery, load_description
from sttr_sitl.sim.truth import TARGET
from sttr_sitl.tools.check.course import PATH_SAMPLE_S, Course, Stage, Stretch
from sttr_sitl.tools.check.straying import Straying
from sttr_sitl.tools.finding import Finding, found

_THIN_MARGIN_M = 1.0
"""An obstacle gets a warning if a vehicle could touch it on another seed, or miss it by less than this."""
_BODY_M = np.array([0.25, 0.1])
"""Even a small drone reaches this far from its path, on the map and in height."""
_STEP_M = 0.25
"""A stretch is tested against volumes at points this far apart: half an airframe."""
_MOST_POINTS = 50_000
"""That is 12 km. On a longer stretch the points are further apart."""
_SCENERY_STEP_M = 2.0
"""A stretch is tested against the scenery in straight pieces of this length."""
_MOST_PIECES = 3000
"""That is 6 km. On a longer stretch the pieces are longer."""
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
    straying = Straying(course)
    on_site = list(_near_volumes(straying, blind, volumes))
    has_walls = load_description(scenario.world.scenery).room_m is not None  # which no map holds
    unguided = [each for each in course.stretches if each.vehicle == TARGET or has_walls or not is_surveyed]
    in_scenery = list(_near_scenery(straying, unguided, scenery)) if scenery else []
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


def _near_volumes(
    straying: Straying, stretches: list[Stretch], volumes: Mapping[str, KeepOut]
) -> Iterator[_Encounter]:
    """Yield the closest pass of each stretch by each volume that it comes near to, the earliest first."""
    for stretch in stretches:
        planned, rows = stretch.spaced(_STEP_M, _MOST_POINTS)
        as_flown, reach = straying.on_this_seed(stretch)
        flown, _ = as_flown.spaced(_STEP_M, _MOST_POINTS)
        passes = []
        for name, volume in volumes.items():
            may_touch = _reaches(volume, flown, reach)
            if not (
                may_touch or _reaches(volume, planned, straying.reach_on_any_seed(stretch) + _THIN_MARGIN_M)
            ):
                continue
            distances_m = volume.distances(planned)
            enters = bool(distances_m.min() <= 0)
            row = rows[(distances_m <= 0).argmax() if enters else distances_m.argmin()]
            meets = "runs into" if enters else f"passes {distances_m.min():.1f} m from"
            sentence = f"{_subject(stretch.vehicle)} {meets} {name}, {stretch.when(row)}"
            sentence += ", and its errors can carry it that far." if may_touch and not enters else "."
            passes.append((not enters, row, _Encounter(stretch.vehicle, enters or may_touch, sentence)))
        yield from (encounter for *_, encounter in sorted(passes, key=lambda each: each[:2]))


def _reaches(volume: KeepOut, points: Array, reach: Array) -> bool:
    """Whether a body that reaches (2,) beyond the points (n, 3), on the map and in height, meets a volume."""
    grown = volume.model_copy(
        update={"radius_m": volume.radius_m + reach[0], "top_m": volume.top_m + reach[1]}
    )
    return bool(grown.distances(points).min() < 0)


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


def _near_scenery(straying: Straying, stretches: list[Stretch], scenery: Obstacles) -> Iterator[_Encounter]:
    """Yield the first thing of the scenery that each stretch runs into, or else comes near to."""
    for stretch in stretches:
        touched = _first_touched(scenery, stretch, straying.reach_on_any_seed(stretch))
        on_this_seed = _first_touched(scenery, *straying.on_this_seed(stretch))
        runs_into = touched and _first_touched(scenery, stretch, _BODY_M)
        if what := runs_into or on_this_seed or touched:
            meets = "runs into" if runs_into else "may stray into" if on_this_seed else "passes close to"
            sentence = f"{_subject(stretch.vehicle)} {meets} {what}."
            yield _Encounter(stretch.vehicle, bool(runs_into or on_this_seed), sentence)


def _first_touched(scenery: Obstacles, stretch: Stretch, reach: Array) -> str | None:
    """Say what a body of that reach (2,) first touches along a stretch, and where and when."""
    sizes = {"rotor_offset_m": 0.0, "propeller_radius_m": reach[0], "leg_m": reach[1]}
    body = load_airframe("quad").model_copy(update=sizes)
    points, rows = stretch.spaced(_SCENERY_STEP_M, _MOST_PIECES)
    points[:, 2] = np.maximum(points[:, 2], reach[1])  # A room has a sixth wall just under the ground.
    for start, end, row in zip(points, points[1:], rows, strict=False):
        if touched := scenery.first_touched(start, end, body):
            return f"{touched[0]} near {_spot(touched[1])}, in world.scenery, {stretch.when(row)}"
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
