"""Makes up short sorties of many kinds, for measuring how often `check` agrees with a flight."""

import math

import numpy as np

from sttr_sitl.scenario.load import apply_overrides, load_scenario
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.paths import target_path

DURATION_S = 31
OBSTACLES = 6
KINDS = ("surveyed", "unknown", "close", "surveyed", "park", "fenced", "close", "battery")
"""The kinds take turns.

`surveyed` has obstacles 6 to 12 m from the path, on the team's map. `unknown` has them 6 to 40 m from it, and
no map. `close` has one of them on the path or up to 5 m from it. `park` has the shipped scenery as well,
`fenced` a polygon fence and a low ceiling, and `battery` a small one.
"""


def varied_sortie(seed: int) -> tuple[str, Scenario]:
    """Return a kind and a scenario, with synthetic perception and the gates of the shipped `sortie`."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    scenario = load_scenario(
        "sortie",
        {
            "seed": seed,
            "duration_s": DURATION_S,
            "perception.kind": "synthetic",
            "target": {"path": "route", "file": None, "route": _route(rng), "acceleration_m_s2": 2.5},
            "target.cue_error_m": rng.uniform(2, 8),
        },
    )
    path = target_path(scenario.target, seed).positions(np.arange(0, DURATION_S + 1, 0.2))
    away = _unit(rng.uniform(0, math.tau))
    pads = [rng.uniform(20, 30) * away + 7 * step * np.array([-away[1], away[0]]) for step in (-1, 0, 1)]
    gaps_m = rng.uniform(6, 40 if kind == "unknown" else 12, OBSTACLES)
    if kind == "close":
        gaps_m[0] = rng.uniform(-2, 5)
    changes = {
        "observers.pads_m": pads,
        "world.obstacles": [_obstacle(rng, path, np.array(pads), gap_m) for gap_m in gaps_m],
        "mission.end": "return" if rng.random() < 0.7 else "land",
    }
    if changes["mission.end"] == "land":
        changes["gates.extra"] = [gate for gate in scenario.gates.extra if gate.metric != "landing_error_m"]
    if kind == "unknown":
        changes["safety.map"] = "none"
    elif kind == "park":
        changes |= {"world.scenery": "park", "world.scenery_seed": seed}
    elif kind == "fenced":
        changes["safety.fence_corners_m"] = _fence(np.vstack([path[:, :2], pads]), rng.uniform(6, 20))
        changes["safety.ceiling_m"] = path[:, 2].max() + rng.uniform(6, 15)
    elif kind == "battery":
        changes["observers.endurance_s"] = rng.uniform(60, 220)
    return kind, apply_overrides(scenario, changes)


def _unit(angle: float) -> np.ndarray:
    return np.array([math.cos(angle), math.sin(angle)])


def _route(rng: np.random.Generator) -> list[dict[str, object]]:
    """Return legs of 15 to 35 m at 3 to 7 m/s, with turns, climbs and a hover now and then."""
    place = np.zeros(2)
    heading = rng.uniform(0, math.tau)
    stops = []
    for _ in range(7):
        hold_s = 2.0 if stops and rng.random() < 0.2 else 0.0
        stops.append(
            {
                "place_m": place,
                "height_m": rng.uniform(8, 18),
                "speed_m_s": rng.uniform(3, 7),
                "hold_s": hold_s,
            }
        )
        heading += rng.uniform(-1.6, 1.6)
        place = place + rng.uniform(15, 35) * _unit(heading)
    return stops


def _obstacle(
    rng: np.random.Generator, path: np.ndarray, pads: np.ndarray, gap_m: float
) -> dict[str, object]:
    """Return an obstacle whose outline is about `gap_m` from the path on the map, and clear of every pad."""
    kind = str(rng.choice(["tree", "tree", "building", "mast"]))
    size_m = rng.uniform(6, 18, 2) if kind == "building" else np.zeros(2)
    radius_m = {"tree": rng.uniform(2, 4), "building": 0.0, "mast": 0.5}[kind]

    def gaps_m(centre: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(np.maximum(np.abs(points - centre) - size_m / 2, 0), axis=1) - radius_m

    while True:
        centre = path[rng.integers(len(path)), :2] + rng.uniform(-50, 50, 2)
        is_clear_of_pads = gaps_m(centre, np.vstack([pads, path[0, :2]])).min() > 6
        if is_clear_of_pads and abs(gaps_m(centre, path[:, :2]).min() - max(gap_m, -radius_m)) < 0.5:
            top_m = rng.uniform(20, 30) if kind == "mast" else rng.uniform(10, 20)
            return {"kind": kind, "centre_m": centre, "size_m": size_m, "radius_m": radius_m, "top_m": top_m}


def _fence(points: np.ndarray, room_m: float) -> np.ndarray:
    """Return the corners of a hexagon whose sides are `room_m` beyond the points (n, 2)."""
    normals = np.array([_unit(side * math.tau / 6) for side in range(6)])
    reaches_m = (points @ normals.T).max(axis=0) + room_m
    return np.array([np.linalg.solve(normals[[i - 1, i]], reaches_m[[i - 1, i]]) for i in range(6)])
