"""All that stands round a scenario's flight: its scenery, its obstacles and the photograph of its place."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.panorama import read_panorama
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.world import WorldSettings
from sttr_sitl.sim.paths import target_path
from sttr_sitl.sim.scene.place import Place
from sttr_sitl.sim.scene.scenery import Scenery, build_scenery, load_description
from sttr_sitl.sim.scene.site import site_parts

_COARSE = 0.5
"""With fewer pixels a degree than this share of the camera's, a photograph is plainly soft in its frames."""
_STRETCHED = 3.0
"""Ground that is seen from this many times higher, or lower, than it was photographed from is streaked."""


def solid_scenery(world: WorldSettings, pads: Sequence[Array]) -> Scenery:
    """Return the obstacles in their scenery, whose own trees and buildings spare the `pads`."""
    scenery = build_scenery(load_description(world.scenery), world.scenery_seed, pads)
    return replace(scenery, parts=[*site_parts(world.obstacles, world.scenery_seed), *scenery.parts])


def drawn_scenery(scenario: Scenario, pads: Sequence[Array]) -> Scenery:
    """Return what the cameras see: the solid scenery, before the photograph if there is one."""
    scenery = solid_scenery(scenario.world, pads)
    place = load_place(scenario.world)
    if place is not None:
        scenery = scenery.at(replace(place, flying_height_m=_flying_height_m(scenario)))
    return replace(scenery, shadows=bool(scenario.world.shadows))


def panorama_warnings(scenario: Scenario, place: Place) -> list[str]:
    """Return a sentence for each way in which the photograph will look unlike the place, to this camera."""
    warnings = []
    width_px = place.panorama.pixels.shape[1]
    needed_px = math.tau * scenario.camera.model().fx
    if width_px < _COARSE * needed_px:
        warnings.append(
            f"world.panorama is {width_px} pixels wide, and this camera resolves {needed_px:.0f}. The "
            "vehicles are blurred to match it, so the frames are softer than real ones."
        )
    flying_m = _flying_height_m(scenario)
    if place.height_m is not None and not 1 / _STRETCHED <= flying_m / place.height_m <= _STRETCHED:
        warnings.append(
            f"world.panorama was taken from {place.height_m:g} m and the team flies at {flying_m:.0f} m, so "
            "its ground is stretched smooth, which flatters a detector. Fly it with "
            "world.panorama_height_m set to null as well."
        )
    return warnings


def _flying_height_m(scenario: Scenario) -> float:
    """Return the median height of the formation over the pursuit."""
    path = target_path(scenario.target, scenario.seed).positions(np.linspace(0, scenario.duration_s, 50))
    above_m = scenario.pursuit.standoff_m * math.sin(math.radians(scenario.pursuit.elevation_deg))
    return max(float(np.median(path[:, 2])) + above_m, 1.0)


def load_place(world: WorldSettings) -> Place | None:
    """Read `world.panorama`, if it is set. Raises InputError if it cannot be flown in."""
    if world.panorama is None:
        return None
    if load_description(world.scenery).room_m is not None:
        raise InputError("world.panorama: the walls of the room would hide it. Set world.scenery to open")
    try:
        panorama = read_panorama(world.panorama)
    except InputError as error:
        raise InputError(f"world.panorama: {error}") from None
    if world.panorama_heading_deg is not None:
        panorama = replace(panorama, heading_deg=world.panorama_heading_deg)
    return Place(panorama, world.panorama_height_m)
