"""Random sorties: a target's route, the obstacles along it, the pads, and at times a fence or a battery."""

import math
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from sttr_sitl.autonomy.pursuit.settings import KeepOut
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.target import TargetSettings
from sttr_sitl.sim.paths import target_path

_STOPS = 8
"""A route has so many stops, which is more than a target reaches in a minute."""
_PATH_ROOM_M = 4.0
"""No obstacle is nearer to the target's path. The target misses it by 2.5σ of its GPS error and a turn."""
_PAD_ROOM_M = 6.0
"""No obstacle is nearer to a pad, or to the target's."""
_PAD_SPACING_M = 8.0
"""The pads stand in a row, two default separations apart."""
_ROOM_ROUND_PATH_M = 18.0
"""Obstacles are dropped within this of the path, on each axis, so that most are in the formation's way."""


def draw_sortie(
    rng: np.random.Generator, *, observers: int, duration_s: float, obstacles: int = 12
) -> dict[str, Any]:
    """Return the settings of one sortie, by their keys in a scenario."""
    route = _draw_route(rng)
    target = {
        "path": "waypoints",
        "waypoints": route.round(1).tolist(),
        "speed_m_s": round(rng.uniform(2, 7), 1),
        "acceleration_m_s2": 3,
    }
    path = target_path(TargetSettings.model_validate(target), 0).positions(np.arange(0, duration_s + 3, 0.2))
    pads = _draw_pads(rng, observers)
    settings = {f"target.{key}": value for key, value in target.items()} | {
        "duration_s": duration_s,
        "world.scenery": "open",
        "world.obstacles": draw_obstacles(rng, obstacles, path=path, pads=np.vstack([pads, path[0, :2]])),
        "target.cue_error_m": round(rng.uniform(0, 10), 1),
        "target.cue_slope_deg": 90,
        "observers.pads_m": pads.round(1).tolist(),
        "observers.acquire_timeout_s": 60,
        "mission.end": "return",
        "safety.map": "surveyed",
        "safety.fence_m": 400,
    }
    if rng.random() < 0.3:
        settings["safety.fence_corners_m"] = _fence_round(rng, np.vstack([path[:, :2], pads]))
    if rng.random() < 0.2:
        settings["observers.endurance_s"] = round(rng.uniform(110, 160))
    return settings


def draw_obstacles(rng: np.random.Generator, count: int, *, path: Array, pads: Array) -> list[dict[str, Any]]:
    """Return trees, masts, buildings and long walls beside or under a path (n, 3), clear of pads (m, 2)."""
    on_the_ground = np.insert(pads, 2, 0.0, axis=1)
    found: list[dict[str, Any]] = []
    while len(found) < count:
        centre = path[rng.integers(len(path)), :2] + rng.uniform(-1, 1, 2) * _ROOM_ROUND_PATH_M
        kind, shape = _draw_shape(rng)
        shape["centre_m"] = centre.round(1).tolist()
        volume = KeepOut(**shape)
        if (
            volume.distances(path).min() > _PATH_ROOM_M
            and volume.distances(on_the_ground).min() > _PAD_ROOM_M
        ):
            found.append({"kind": kind} | shape)
    return found


def _draw_shape(rng: np.random.Generator) -> tuple[str, dict[str, Any]]:
    kind = rng.choice(["tree", "mast", "building", "wall"], p=[0.5, 0.1, 0.25, 0.15])
    if kind == "tree":
        return "tree", {"radius_m": round(rng.uniform(2, 4), 1), "top_m": round(rng.uniform(10, 21))}
    if kind == "mast":
        return "mast", {"radius_m": 0.5, "top_m": round(rng.uniform(20, 70))}
    size_m = rng.uniform(8, 25, 2) if kind == "building" else rng.permutation([1.0, rng.uniform(30, 70)])
    return "building", {"size_m": size_m.round().tolist(), "top_m": round(rng.uniform(6, 25))}


def _draw_route(rng: np.random.Generator) -> Array:
    """Return the stops (n, 3) of a walk from over the origin, with turns of up to 120°."""
    courses = rng.uniform(0, math.tau) + np.cumsum(rng.uniform(-1, 1, _STOPS) * math.radians(120))
    steps = rng.uniform(20, 45, (_STOPS, 1)) * np.stack([np.cos(courses), np.sin(courses)], axis=1)
    level = np.vstack([np.zeros(2), np.cumsum(steps, axis=0)])
    return np.column_stack([level, rng.uniform(8, 20, _STOPS + 1)])


def _draw_pads(rng: np.random.Generator, count: int) -> Array:
    """Return a row of pads (count, 2) that faces the origin from 20 to 35 m away."""
    angle = rng.uniform(0, math.tau)
    outward = np.array([math.cos(angle), math.sin(angle)])
    along_m = (np.arange(count) - (count - 1) / 2) * _PAD_SPACING_M
    return np.asarray(rng.uniform(20, 35) * outward + np.outer(along_m, [-outward[1], outward[0]]))


def _fence_round(rng: np.random.Generator, points: Array) -> list[list[float]]:
    """Return the corners of a polygon that holds the points (n, 2) with 10 to 25 m to spare."""
    angles = rng.uniform(0, math.tau) + np.arange(6) * math.tau / 6
    spare = rng.uniform(12, 28) * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    grown = (points[:, None] + spare).reshape(-1, 2).round()
    return grown[ConvexHull(grown).vertices].tolist()
