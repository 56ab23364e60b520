"""Ground, sky, trees and buildings, grown from a short description and a seed.

Neither world's physics has the trees and buildings. `obstacles` tells when a vehicle touches one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.core.resources import WORLDS
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.scenery import SKY_RADIUS_M, Scatter, SceneryDescription
from sttr_sitl.scenario.site import ObstacleKind, SiteObstacle
from sttr_sitl.sim.scene import textures
from sttr_sitl.sim.scene.catalogue import load_shipped
from sttr_sitl.sim.scene.mesh import Mesh, Part, box, merge, rectangle, revolve, spheroid
from sttr_sitl.sim.scene.place import Place

NEAR_CLIP_M = 0.3
"""Nothing nearer is drawn, which hides the camera's own airframe."""
FAR_CLIP_M = 1500.0
"""Nothing further is drawn. It is beyond the dome's other side."""
_GROUND_TILE_M = 90.0
"""The ground's texture repeats at this distance, which makes a texel 18 cm."""
FACADE_TILE_M = 13.0
"""A wall's texture repeats at this distance, which is four storeys."""
_PAD_ROOM_M = 1.5
"""Nothing stands this near to a pad: half an airframe, and a metre of wander in the climb."""


@dataclass(frozen=True)
class Scenery:
    """The meshes and the light that a renderer draws."""

    parts: list[Part]
    sun_direction: Array
    """The way that the light travels."""
    sunlight: float
    ambient: float
    outdoors: bool = True
    place: Place | None = None
    """The photograph that stands behind the parts, which then have no ground or sky among them."""
    volumes: tuple[SiteObstacle, ...] = ()
    """The volume round each tree and building that was grown from its description."""
    shadows: bool = False
    """Whether the sun casts any. Only Gazebo can draw them."""

    def at(self, place: Place) -> "Scenery":
        """Return this scenery with a photograph for its ground and its sky, and in the photograph's light."""
        light = place.light
        return replace(
            self,
            parts=[part for part in self.parts if part.name not in ("ground", "sky")],
            sun_direction=light.sun_direction,
            sunlight=light.sunlight,
            ambient=light.ambient,
            place=place,
        )


def load_description(name: str | SceneryDescription) -> SceneryDescription:
    """Return the description that a scenario gives. Raises InputError for a name that is not shipped."""
    if isinstance(name, SceneryDescription):
        return name
    return load_shipped(SceneryDescription, WORLDS, name, "world.scenery")


def build_scenery(description: SceneryDescription, seed: int, pads: Sequence[Array] = ()) -> Scenery:
    """Return the scenery that this seed makes of a description, less what would stand over one of `pads`."""
    rng = np.random.default_rng(seed)
    east, north, _ = np.eye(3) * SKY_RADIUS_M
    tile_m = _GROUND_TILE_M if description.room_m is None else 12.0
    floor = rectangle(np.zeros(3), east, north, tile_m)
    ground = Part("ground", floor, textures.ground(rng, *description.ground_colours))
    trees, tree_volumes = _trees(rng, description.trees, pads)
    buildings, building_volumes = _buildings(rng, description.buildings, pads)
    sky = _sky(rng, description)
    return Scenery(
        parts=[*trees, *buildings, ground, sky],  # nearest first, so that the pixels behind are skipped
        sun_direction=from_euler(0, rng.uniform(0.6, 1.2), rng.uniform(0, math.tau))[:, 0],
        sunlight=description.sunlight,
        ambient=description.ambient,
        outdoors=description.room_m is None,
        volumes=(*tree_volumes, *building_volumes),
    )


def _sites(rng: np.random.Generator, scatter: Scatter) -> list[tuple[float, float, float]]:
    """Draw the east, north and height of each thing, in m."""
    distance = rng.uniform(*scatter.ring_m, scatter.count)
    turn = rng.uniform(0, math.tau, scatter.count)
    heights = rng.uniform(*scatter.height_m, scatter.count)
    return list(zip(distance * np.cos(turn), distance * np.sin(turn), heights, strict=True))


def _covers_a_pad(x: float, y: float, radius_m: float, pads: Sequence[Array]) -> bool:
    return any(math.dist((x, y), pad[:2]) < radius_m + _PAD_ROOM_M for pad in pads)


def _trees(
    rng: np.random.Generator, trees: Scatter, pads: Sequence[Array]
) -> tuple[list[Part], list[SiteObstacle]]:
    volumes = []
    crowns = []
    trunks = []
    for x, y, height in _sites(rng, trees):
        radius = height * rng.uniform(0.22, 0.4)
        if rng.random() < 0.35:
            crown = revolve([(0, -0.36 * height), (radius, -0.38 * height), (0, 0.38 * height)], 6)
        else:
            crown = spheroid(radius, 0.38 * height, 6, 4)
        turn = from_euler(0, 0, rng.uniform(0, math.tau))
        if _covers_a_pad(x, y, radius, pads):  # after its draws, so that the rest stay as they are
            continue
        crowns.append(crown.placed((x, y, 0.62 * height), turn))
        trunks.append(revolve([(0.045 * height, 0), (0.03 * height, 0.3 * height)], 3).placed((x, y, 0)))
        volumes.append(SiteObstacle(kind=ObstacleKind.TREE, centre_m=(x, y), radius_m=radius, top_m=height))
    if not crowns:
        return [], []
    leaves = textures.mottled(rng, trees.colour, np.array(trees.colour) * 0.5)
    bark = textures.mottled(rng, (95, 72, 50), (60, 45, 32), 32)
    return [Part("crowns", merge(crowns), leaves), Part("trunks", merge(trunks), bark)], volumes


def _buildings(
    rng: np.random.Generator, buildings: Scatter, pads: Sequence[Array]
) -> tuple[list[Part], list[SiteObstacle]]:
    volumes = []
    walls: tuple[list[Mesh], list[Mesh]] = ([], [])
    roofs: list[Mesh] = []
    for x, y, height in _sites(rng, buildings):
        length, width = rng.uniform(8, 22, 2)
        turn = from_euler(0, 0, rng.uniform(0, math.pi))
        if _covers_a_pad(x, y, math.hypot(length, width) / 2, pads):
            continue
        block = box((length, width, height), FACADE_TILE_M)
        walls[len(roofs) % 2].append(block.placed((x, y, height / 2), turn))
        roofs.append(box((length + 0.6, width + 0.6, 0.5), 8.0).placed((x, y, height + 0.1), turn))
        east_m, north_m, _ = np.ptp(roofs[-1].vertices, axis=0)
        top_m = roofs[-1].vertices[:, 2].max()
        volumes.append(
            SiteObstacle(kind=ObstacleKind.BUILDING, centre_m=(x, y), size_m=(east_m, north_m), top_m=top_m)
        )
    painted = [
        ("walls", walls[0], lambda: textures.facade(rng, buildings.colour)),
        ("other_walls", walls[1], lambda: textures.facade(rng, (200, 198, 190))),
        ("roofs", roofs, lambda: textures.mottled(rng, (105, 100, 100), (75, 72, 74), 64)),
    ]
    return [Part(name, merge(meshes), paint()) for name, meshes, paint in painted if meshes], volumes


def _sky(rng: np.random.Generator, description: SceneryDescription) -> Part:
    if description.room_m is not None:
        room = box(description.room_m, 6.0).placed((0, 0, description.room_m[2] / 2 - 0.5)).inside_out()
        return Part("sky", room, textures.facade(rng, description.horizon_colour), glows=True)
    latitude = np.linspace(-0.02, math.pi / 2, 7)
    dome = revolve(SKY_RADIUS_M * np.column_stack([np.cos(latitude), np.sin(latitude)]), 16).inside_out()
    # Staying inside the texture's edges keeps the zenith's colour from wrapping onto the horizon.
    dome = replace(dome, uv=dome.uv * (2, 0.98) + (0, 0.01))
    colours = description.zenith_colour, description.horizon_colour
    return Part("sky", dome, textures.sky(rng, *colours, description.cloud_cover), glows=True)
