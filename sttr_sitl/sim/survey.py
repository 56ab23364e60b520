"""The survey of a site: where the team is told that each obstacle stands."""

import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.site import SiteObstacle
from sttr_sitl.scenario.world import room_on_map
from sttr_sitl.sim.paths import target_path
from sttr_sitl.sim.scene.scenery import build_scenery, load_description
from sttr_sitl.sim.seeds import Stream, generator

_LOWEST_TOP_M = 0.01
"""A survey that is wrong by more than an obstacle's height still lists it, this high."""
_PATH_SAMPLE_S = 0.2
"""The time between the points of the target's path from which the scenery is surveyed."""
_SURVEYED_STANDOFFS = 3.0
"""The scenery is surveyed this far from that path and from the pads, or further if the map has room."""


def surveyed_obstacles(scenario: Scenario) -> list[SiteObstacle]:
    """Return `world.obstacles`, and then the scenery's own trees and buildings, as a survey states them.

    The east, the north and the top of each are off by a normal error of `world.survey_sigma_m`, which the
    seed decides.
    """
    world = scenario.world
    surveyed = []
    for index, obstacle in enumerate((*world.obstacles, *scenery_obstacles(scenario))):
        rng = generator(scenario.seed, Stream.SURVEY, index)
        true = (*obstacle.centre_m, obstacle.top_m)
        east, north, top_m = rng.normal(true, world.survey_sigma_m).tolist()
        stated = {"centre_m": (east, north), "top_m": max(top_m, _LOWEST_TOP_M)}
        surveyed.append(obstacle.model_copy(update=stated))
    return surveyed


def scenery_obstacles(scenario: Scenario) -> list[SiteObstacle]:
    """Return the volumes of the scenery's own trees and buildings: as many as a map holds, nearest first.

    Raises InputError if it cannot hold those that stand near the flight.
    """
    world = scenario.world
    description = load_description(world.scenery)
    if world.file is not None or not (description.trees.count or description.buildings.count):
        return []
    pads = known_pads(scenario)
    volumes = build_scenery(description, world.scenery_seed, pads).volumes
    times = np.arange(0, scenario.duration_s + _PATH_SAMPLE_S, _PATH_SAMPLE_S)
    flown = np.vstack([target_path(scenario.target, scenario.seed).positions(times)[:, :2], *pads])
    on_the_ground = np.insert(flown, 2, 0.0, axis=1)
    distances_m = np.array([each.volume.distances(on_the_ground).min() for each in volumes])
    room = room_on_map(scenario.safety) - len(world.obstacles)
    if (near := int((distances_m < _SURVEYED_STANDOFFS * scenario.pursuit.standoff_m).sum())) > room:
        raise InputError(
            f"safety.map: {near} of the scenery's trees and buildings stand near the flight, and an "
            f"observer's map has room for {room}. Choose a thinner world.scenery, or set safety.map to none"
        )
    return [volumes[index] for index in np.argsort(distances_m, kind="stable")[:room]]


def known_pads(scenario: Scenario) -> list[Array]:
    """Return the east and north (2,) of the target's pad, and of the observers' if the scenario has them."""
    start = target_path(scenario.target, scenario.seed).positions(np.zeros(1))[0]
    return [start[:2], *map(np.array, scenario.observers.pads_m or ())]
