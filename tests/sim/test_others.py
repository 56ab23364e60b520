"""Birds and strangers: their paths, their pictures in the built-in world, and their models for Gazebo."""

from contextlib import ExitStack, closing
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from sttr_sitl.core.errors import InputError
from sttr_sitl.runner.simulation import ready_vehicles
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.builtin.world import BuiltinWorld
from sttr_sitl.sim.gazebo.sdf import write_world
from sttr_sitl.sim.others import others_in_the_air
from sttr_sitl.sim.paths import target_path
from sttr_sitl.tools.check.check import check
from tests.sim.gazebo.layouts import layout_of

TIMES = np.arange(0, 45, 0.25)


def paths(**overrides):
    others = others_in_the_air(load_scenario("birds", overrides))
    return {other.name: np.array([other.pose(t)[0] for t in TIMES]) for other in others}


def test_paths_come_from_the_seed_and_adding_one_moves_no_other():
    first, more, reseeded = paths(), paths(**{"world.birds": 6, "world.strangers": 2}), paths(seed=1)
    assert len(first) == 6 and len(more) == 8
    assert all((path == more[name]).all() and (path != reseeded[name]).all() for name, path in first.items())
    assert others_in_the_air(load_scenario("figure-eight")) == ()


@pytest.mark.parametrize("height_m", [3.5, 10])
def test_each_passes_inside_the_ring_of_observers_and_stays_off_the_ground(height_m):
    overrides = {"target.height_m": height_m, "world.birds": 20, "world.strangers": 10}
    target = target_path(load_scenario("birds", overrides).target, 0).positions(TIMES)
    for path in paths(**overrides).values():
        assert np.linalg.norm(path[:, None] - target, axis=2).min() < 10.5
        assert path[:, 2].min() >= 1


def test_the_built_in_cameras_show_them_where_they_are_and_nothing_else_changes(tmp_path):
    pictures = []
    for counts in ({}, {"world.birds": 10, "world.strangers": 10}):
        layout = layout_of(tmp_path, {"target.height_m": 4} | counts)
        with ExitStack() as stack:
            world = stack.enter_context(closing(BuiltinWorld(layout)))
            ready_vehicles(stack, world, layout, watchdog_s=0.5)
            for step in range(10):
                world.begin_step(cameras=step == 9)
            snapshot = world.finish_step()
            pictures.append(snapshot.images["obs0"]())
    eye, attitude = snapshot.truth["obs0"].camera_pose(
        layout.mount.offset_m, snapshot.body_from_camera["obs0"]
    )
    points = np.array([(other.pose(snapshot.t)[0] - eye) @ attitude for other in layout.others])
    points = points[points[:, 2] > 0]
    changed = np.argwhere((pictures[0] != pictures[1]).any(axis=2))[:, ::-1]
    apart_px = np.linalg.norm(changed[:, None] - layout.pinhole.pixels(points), axis=2)
    apart_m = apart_px * points[:, 2] / layout.pinhole.fx
    assert apart_m.min(axis=1).max() < 0.6
    assert (apart_px.min(axis=0) < 1.5).sum() >= 4


def test_gazebo_s_steady_twist_flies_the_same_path(tmp_path):
    layout = layout_of(tmp_path, {"world.birds": 2, "world.strangers": 1})
    world = ElementTree.parse(write_world(tmp_path, layout)).find("world")
    assert len(layout.others) == 3
    for other in layout.others:
        model = world.find(f"model[@name='{other.name}']")
        pose, linear, angular = (
            np.array(model.findtext(tag).split(), float)
            for tag in ("pose", "plugin/initial_linear", "plugin/initial_angular")
        )
        twist, start = np.zeros((4, 4)), np.eye(4)
        twist[:3] = np.column_stack([np.cross(np.eye(3), angular), linear])
        start[:3] = np.column_stack([Rotation.from_quat(pose[3:]).as_matrix(), pose[:3]])
        position, attitude = other.pose(17.0)
        assert (start @ expm(17.0 * twist))[:3] == pytest.approx(np.column_stack([attitude, position]))
        assert model.findtext("link/gravity") == "false" and model.find("link/collision") is None
        assert all((tmp_path / uri.text).is_file() for uri in model.iter("uri"))


@pytest.mark.parametrize("key", ["world.birds", "world.strangers"])
def test_synthetic_perception_refuses_them(key):
    with pytest.raises(InputError, match=f"{key}: only pictures"):
        load_scenario("figure-eight", {key: 1, "perception.kind": "synthetic"})


def test_check_says_that_it_has_not_looked_at_them():
    findings = check(load_scenario("birds", {"duration_s": 1})).findings
    assert any("a bird or a stranger" in str(finding) for finding in findings)
