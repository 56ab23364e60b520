"""The obstacles of a user's world: upright volumes that stand on the ground round its collision shapes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np
from pydantic import ValidationError

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.site import ObstacleKind, SiteObstacle
from sttr_sitl.sim.gazebo.user.camera import ALIGNED
from sttr_sitl.sim.gazebo.user.geometry import Frames, outline
from sttr_sitl.sim.gazebo.user.world import UserWorld
from sttr_sitl.sim.gazebo.user.xml import numbers

_GROUND_M = 0.2
"""A shape that is no higher than this is a floor, a road or a helipad."""
_THINNEST_M = 0.02
"""The least width that is given to a shape, such as a sheet."""
_WIDEST_MAST_M = 1.0
"""Anything round and narrower is called a mast."""
_SHORTEST_PIECE_M = 4.0
"""A long box that lies askew is cut into pieces of about this length, or of its width if that is more."""
_MOST_PIECES = 16
"""How many pieces one box may become."""
_PAD_ROOM_M = 0.5
"""A volume that comes this near to a pad is a roof, a hall or a landscape round it."""
_NAMES_SHOWN = 3
"""How many shapes a warning names."""


@dataclass(frozen=True)
class WorldObstacles:
    """What a world's collision shapes give."""

    obstacles: tuple[SiteObstacle, ...]
    left_out: tuple[str, ...]
    """A sentence for each reason why a shape is not among them."""


def world_obstacles(world: UserWorld, pads: Sequence[Array], most: int) -> WorldObstacles:
    """Return the `most` obstacles that are nearest to the first of the `pads` (2,), and clear of them all."""
    found: list[tuple[str, SiteObstacle]] = []
    unmeasured: list[str] = []
    frames = Frames(world.element)
    for name, link in frames.links.items():
        for collision in link.findall("collision"):
            for shape in collision.findall("geometry/*"):
                try:
                    pose = frames.model_from_part(name, collision)
                    found += [(name, each) for each in _volumes(name, shape, pose, world)]
                except (InputError, ValidationError, KeyError, RecursionError):
                    unmeasured.append(name)
    round_a_pad = [
        any(each.volume.level_clearance(pad)[1] <= _PAD_ROOM_M for pad in pads) for _, each in found
    ]
    clear = [each for each, is_round in zip(found, round_a_pad, strict=True) if not is_round]
    clear.sort(key=lambda each: each[1].volume.level_clearance(pads[0])[1])
    reasons = {
        "no box can be measured round them": unmeasured,
        "a box round them holds a pad": [found[index][0] for index in np.flatnonzero(round_a_pad)],
        f"only the nearest {most} are taken": [name for name, _ in clear[most:]],
    }
    left_out = (
        f"These links of {world.source} can be hit but are not among world.obstacles, since {reason}: "
        f"{_listed(names)}. Tell the team of them with safety.keep_out"
        for reason, names in reasons.items()
        if names
    )
    return WorldObstacles(tuple(each for _, each in clear[:most]), tuple(left_out))


def _volumes(name: str, shape: Element, pose: Array, world: UserWorld) -> Iterator[SiteObstacle]:
    """Yield the volumes that hold one shape at `pose` (4, 4). Raises InputError if it has no outline."""
    is_upright = abs(pose[2, 2]) > math.cos(ALIGNED)
    if shape.tag == "empty" or (shape.tag == "plane" and is_upright and pose[2, 3] <= _GROUND_M):
        return
    corners = outline(shape, world.source)
    if not len(corners):
        raise InputError(f"{world.source}: a {shape.tag} has no outline")
    is_round = shape.tag == "sphere" or (shape.tag in ("cylinder", "cone", "capsule") and is_upright)
    is_askew = shape.tag == "box" and np.abs(pose[:3, :3]).max(axis=0).min() < math.cos(ALIGNED)
    for piece in _pieces(corners) if is_askew else [corners]:
        points = piece @ pose[:3, :3].T + pose[:3, 3]
        low = points.min(axis=0)
        high = points.max(axis=0)
        radius_m = max(numbers(shape, "radius")[0], _THINNEST_M) if is_round else 0.0
        top_m = pose[2, 3] + radius_m if shape.tag == "sphere" else high[2]
        size_m = np.zeros(2) if is_round else np.maximum(high - low, _THINNEST_M)[:2]
        if top_m > _GROUND_M:
            yield SiteObstacle(
                kind=_kind(name, radius_m),
                centre_m=tuple(((low + high)[:2] / 2).round(3).tolist()),
                size_m=(round(float(size_m[0]), 3), round(float(size_m[1]), 3)),
                radius_m=radius_m,
                top_m=round(float(top_m), 3),
            )


def _pieces(corners: Array) -> list[Array]:
    """Cut a box's `corners` (8, 3) along its longer level side, so that boxes round the pieces hug it."""
    sides = np.ptp(corners, axis=0)[:2]
    count = min(math.ceil(sides.max() / max(sides.min(), _SHORTEST_PIECE_M)), _MOST_PIECES) or 1
    along = np.eye(3)[sides.argmax()]
    piece = corners * (1 - along + along / count)
    return [piece + along * sides.max() * ((index + 0.5) / count - 0.5) for index in range(count)]


def _kind(name: str, radius_m: float) -> ObstacleKind:
    if "tree" in name.lower().replace("street", ""):
        return ObstacleKind.TREE
    return ObstacleKind.MAST if 0 < 2 * radius_m < _WIDEST_MAST_M else ObstacleKind.BUILDING


def _listed(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return printable(", ".join(name[:100] for name in names[:_NAMES_SHOWN])) + more
