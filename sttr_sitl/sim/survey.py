"""The survey of a site: where the team is told that each obstacle stands."""

from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.site import SiteObstacle
from sttr_sitl.sim.seeds import Stream, generator

_LOWEST_TOP_M = 0.01
"""A survey that is wrong by more than an obstacle's height still lists it, this high."""


def surveyed_obstacles(scenario: Scenario) -> list[SiteObstacle]:
    """Return each obstacle as a survey states it, with errors that the seed decides.

    Its east, its north and its top are each off by a normal error of `world.survey_sigma_m`.
    """
    world = scenario.world
    surveyed = []
    for index, obstacle in enumerate(world.obstacles):
        rng = generator(scenario.seed, Stream.SURVEY, index)
        true = (*obstacle.centre_m, obstacle.top_m)
        east, north, top_m = rng.normal(true, world.survey_sigma_m).tolist()
        stated = {"centre_m": (east, north), "top_m": max(top_m, _LOWEST_TOP_M)}
        surveyed.append(obstacle.model_copy(update=stated))
    return surveyed
