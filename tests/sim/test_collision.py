import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from sttr_sitl.sim.builtin.world import BuiltinWorld
from sttr_sitl.sim.collision import GROUND, CollisionWatch, Contact
from sttr_sitl.sim.scene.airframe import load_airframe
from sttr_sitl.sim.scene.obstacles import Obstacles, distances_from_origin
from sttr_sitl.sim.scene.scenery import build_scenery, load_description
from sttr_sitl.sim.truth import TrueState
from tests.sim.gazebo.layouts import layout_of

QUAD = load_airframe("quad")
HALL = load_description("hall")
SHORT = ("perception.kind=synthetic", "observers.count=2")


def test_the_distance_to_a_triangle_is_what_an_optimiser_finds():
    triangles = np.random.default_rng(0).normal(size=(40, 3, 3))
    for triangle, distance in zip(triangles, distances_from_origin(triangles), strict=True):
        best = minimize(
            lambda weights, corners=triangle: np.sum((weights @ corners) ** 2),
            np.full(3, 1 / 3),
            bounds=[(0, 1)] * 3,
            constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
            tol=1e-12,
        )
        assert distance == pytest.approx(np.sqrt(best.fun), abs=1e-4)


def test_a_wall_is_hit_half_a_width_before_it_even_within_one_step():
    obstacles, wall = Obstacles(build_scenery(HALL, 0).parts, outdoors=False), HALL.room_m[0] / 2
    start = np.array([wall - 1, 0, 2])
    assert obstacles.first_touched(start, np.array([wall - 0.27, 0, 2]), QUAD) is None
    name, position = obstacles.first_touched(start, np.array([wall + 1, 0, 2]), QUAD)
    assert name == "the room" and position == pytest.approx([wall - 0.26, 0, 2], abs=0.07)


@pytest.mark.parametrize(("speed", "count"), [(1.0, 0), (6.0, 1)])
def test_a_touchdown_is_a_collision_only_if_it_is_hard(speed, count):
    watch = CollisionWatch({"obs0": QUAD}, None)
    watch.step(0.0, {"obs0": TrueState(np.array([0, 0, 0.2]), np.array([0, 0, -speed]), np.eye(3))}, [])
    down = {"obs0": TrueState(np.array([0, 0, 0.13]), np.zeros(3), np.eye(3))}
    assert len(watch.step(0.1, down, [Contact(0.1, "obs0", GROUND, (0, 0, 0), bears=True)])) == count


def run(cli, out, *settings):
    status, said = cli("run", *(f"--set={each}" for each in (*SHORT, *settings)), "--out", out)
    return status, said, json.loads((out / "summary.json").read_text())


@pytest.mark.parametrize("kind", ["crowns", "roofs"])
def test_nothing_grows_over_a_pad_and_the_rest_stays(kind):
    def corners(scenery, name):
        return next(part.mesh.vertices for part in scenery.parts if part.name == name)

    whole = build_scenery(load_description("park"), 0)
    pad = corners(whole, kind)[0] * (1, 1, 0)
    cleared, climb = (
        build_scenery(load_description("park"), 0, [pad]),
        (pad, pad + np.array([0, 0, 40]), QUAD),
    )
    assert Obstacles(whole.parts).first_touched(*climb) is not None
    assert Obstacles(cleared.parts).first_touched(*climb) is None
    left, before = ({*map(tuple, corners(each, kind))} for each in (cleared, whole))
    assert left < before and len(left) > 0.8 * len(before)
    assert (cleared.sun_direction == whole.sun_direction).all()


def test_a_path_through_a_wall_fails_with_the_time_and_the_place(cli, tmp_path):
    wall = HALL.room_m[0] / 2
    path = f"target.waypoints=[[{wall - 5}, 0, 2], [{wall + 3}, 0, 2]]"
    settings = ("world.scenery=hall", "target.path=waypoints", "target.speed_m_s=3", "duration_s=3")
    status, said, summary = run(
        cli, tmp_path, path, "pursuit.standoff_m=4", "target.cue_error_m=0", *settings
    )
    gate = summary["gates"][0]
    east = float(re.search(r"hit the room at \(([\d.]+),", gate["name"])[1])
    assert status == 1 and "collisions" in said and not summary["passed"]
    assert east == pytest.approx(wall - 0.26, abs=0.15)
    assert summary["pursuit_s"][0] < gate["failed_at_s"] < summary["pursuit_s"][1]
    assert all(gate["name"] in (tmp_path / name).read_text() for name in ("junit.xml", "report.html"))
    status, said = cli("replay", tmp_path, "--out", tmp_path / "again")
    assert status == 1 and "collisions" in said


def test_the_built_in_physics_reports_two_vehicles_that_touch(tmp_path):
    layout = layout_of(tmp_path, {"perception.kind": "synthetic"})
    target, first, second = layout.pads
    world = BuiltinWorld(
        replace(layout, pads=(target, first, replace(second, position=first.position + 0.2)))
    )
    contacts = world._contacts(0.1, world._integrate()[1])
    world.close()
    assert [(each.vehicle, each.other) for each in contacts if not each.bears] == [("obs1", "obs0")]


def test_a_line_of_sight_is_blocked_where_a_vehicle_would_touch():
    scenery = build_scenery(load_description("park"), 1)
    obstacles, rng = Obstacles(scenery.parts), np.random.default_rng(0)
    blocked = 0
    for _ in range(100):
        start, end = (np.append(rng.uniform(-70, 70, 2), rng.uniform(1, 12)) for _ in range(2))
        if (crossed := obstacles.first_crossed(start, end)) is None:
            continue
        blocked += 1
        point = crossed[1]
        assert np.linalg.norm(point - start) + np.linalg.norm(end - point) == pytest.approx(
            math.dist(start, end)
        )
        assert obstacles.first_touched(point, point, QUAD) is not None
        assert obstacles.first_crossed(start, start + 0.999 * (point - start)) is None
    assert 5 < blocked < 100
