"""The meshes of `world.obstacles`. Each fits inside the volume that the scenario gives it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sttr_sitl.core.stamped import Array, Image
from sttr_sitl.scenario.site import ObstacleKind, SiteObstacle
from sttr_sitl.sim.scene import textures
from sttr_sitl.sim.scene.mesh import Mesh, Part, merge, rectangle, revolve, spheroid
from sttr_sitl.sim.scene.scenery import FACADE_TILE_M

_ROOF_TILE_M = 8.0
"""A roof's texture repeats at this distance, as on the scenery's buildings."""
_SIDES = 12
"""The sides of anything round. They fall short of the circle by at most 3.4% of its radius."""
_CROWN_RINGS = 7
"""The rings of a crown from its bottom to its top. An odd number puts one at its widest."""
_CROWN_SHARE = 0.76
"""The share of a tree's height that its crown takes, as on the scenery's trees."""
_TRUNK_PROFILE = ((0.15, 0.0), (0.1, 0.5))
"""A trunk's radius and height, as shares of the tree's, from the ground to well inside the crown."""
_MAST_PROFILE = ((1.0, 0.0), (0.4, 0.99), (0.0, 1.0))
"""The same for a mast, which tapers."""

_TEXTURES: dict[str, Callable[[np.random.Generator], Image]] = {
    "site_walls": lambda rng: textures.facade(rng, (186, 168, 140)),
    "site_roofs": lambda rng: textures.mottled(rng, (105, 100, 100), (75, 72, 74), 64),
    "site_crowns": lambda rng: textures.mottled(rng, (62, 108, 50), (31, 54, 25)),
    "site_trunks": lambda rng: textures.mottled(rng, (95, 72, 50), (60, 45, 32), 32),
    "site_masts": lambda rng: textures.mottled(rng, (170, 172, 176), (130, 132, 138), 32),
}
"""What paints each part, by the part's name."""


def site_parts(obstacles: Sequence[SiteObstacle], seed: int) -> list[Part]:
    """Return the parts that draw the obstacles. The `seed` decides their textures, and not their shapes."""
    meshes = defaultdict[str, list[Mesh]](list)
    for obstacle in obstacles:
        for name, mesh in _meshes(obstacle):
            meshes[name].append(mesh.placed((*obstacle.centre_m, 0)))
    return [
        Part(name, merge(meshes[name]), paint(np.random.default_rng([seed, index])))
        for index, (name, paint) in enumerate(_TEXTURES.items())
        if name in meshes
    ]


def _meshes(obstacle: SiteObstacle) -> Iterator[tuple[str, Mesh]]:
    """Yield each mesh of an obstacle that stands at the origin, after the name of its part."""
    reach_m = np.append(np.array(obstacle.size_m) / 2 + obstacle.radius_m, obstacle.top_m)
    match obstacle.kind:
        case ObstacleKind.BUILDING:
            outline = outline_of(obstacle)
            yield "site_walls", _walls(outline, obstacle.top_m)
            yield "site_roofs", _roof(outline, obstacle.top_m)
        case ObstacleKind.TREE:
            crown = spheroid(1.0, _CROWN_SHARE / 2, _SIDES, _CROWN_RINGS)
            yield "site_crowns", crown.placed((0, 0, 1 - _CROWN_SHARE / 2)).stretched(reach_m)
            yield "site_trunks", revolve(_TRUNK_PROFILE, _SIDES // 2).stretched(reach_m)
        case ObstacleKind.MAST:
            yield "site_masts", revolve(_MAST_PROFILE, _SIDES).stretched(reach_m)


def outline_of(obstacle: SiteObstacle) -> Array:
    """Return the corners (n, 2) of an obstacle's outline about its middle, anticlockwise, in m."""
    quarter = np.linspace(0, math.pi / 2, _SIDES // 4 + 1)
    arcs = []
    for index, signs in enumerate([(1, 1), (-1, 1), (-1, -1), (1, -1)]):
        angles = quarter + index * math.pi / 2
        arc = obstacle.radius_m * np.column_stack([np.cos(angles), np.sin(angles)])
        arcs.append(np.multiply(signs, obstacle.size_m) / 2 + arc)
    corners = np.vstack(arcs)
    is_new = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1) > 1e-6
    return np.asarray(corners[is_new])


def _walls(outline: Array, top_m: float) -> Mesh:
    """Return upright walls along an `outline` (n, 2)."""
    up = np.array([0, 0, top_m / 2])
    starts = np.column_stack([outline, np.zeros(len(outline))])
    ends = np.roll(starts, -1, axis=0)
    return merge(
        [
            rectangle((start + end) / 2 + up, (end - start) / 2, up, FACADE_TILE_M)
            for start, end in zip(starts, ends, strict=True)
        ]
    )


def _roof(outline: Array, top_m: float) -> Mesh:
    """Return a flat roof over a convex `outline` (n, 2), as a fan of triangles."""
    count = len(outline)
    return Mesh(
        vertices=np.column_stack([outline, np.full(count, top_m)]),
        normals=np.tile([0.0, 0.0, 1.0], (count, 1)),
        uv=outline / _ROOF_TILE_M,
        faces=np.array([[0, corner, corner + 1] for corner in range(1, count - 1)]),
    )
