"""The obstacles of a user's site: their meshes, their volumes and their survey."""

from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pytest

from sttr_sitl.autonomy.pursuit.settings import KeepOut
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.scenario.site import ObstacleKind, SiteObstacle
from sttr_sitl.sim.builtin.renderer import Renderer
from sttr_sitl.sim.gazebo.sdf import write_world
from sttr_sitl.sim.scene.obstacles import Obstacles
from sttr_sitl.sim.scene.scenery import build_scenery, load_description
from sttr_sitl.sim.scene.site import site_parts
from sttr_sitl.sim.survey import surveyed_obstacles

SHAPES = [{"size_m": (12, 5)}, {"radius_m": 3}, {"size_m": (8, 0), "radius_m": 1}, {"radius_m": 0.005}]


def layout_with(tmp_path, obstacles):
    scenario = load_scenario("figure-eight", {"world.scenery": "open", "world.obstacles": obstacles})
    return make_layout(scenario, onboard_config(scenario), tmp_path)


@pytest.mark.parametrize("kind", ObstacleKind)
@pytest.mark.parametrize("shape", SHAPES)
def test_an_obstacle_fits_inside_its_volume_reaches_its_edges_and_blocks_a_line(kind, shape):
    obstacle = SiteObstacle(kind=kind, centre_m=(30, -20), top_m=14, **shape)
    parts = site_parts([obstacle], seed=0)
    vertices = np.vstack([part.mesh.vertices for part in parts])
    assert max(obstacle.volume.clearance(vertex)[1] for vertex in vertices) < 1e-9
    widths_m = np.add(obstacle.size_m, 2 * obstacle.radius_m)
    assert np.ptp(vertices, axis=0) == pytest.approx([*widths_m, 14])
    for part in parts:
        first, second, third = part.mesh.vertices[part.mesh.faces].transpose(1, 0, 2)
        outward = np.vecdot(np.cross(second - first, third - first), part.mesh.normals[part.mesh.faces[:, 0]])
        assert outward.min() > -1e-9, f"{part.name} has a face that is seen only from inside"
    solid = Obstacles(parts)
    assert solid.first_crossed(np.array([0, -20.0001, 8]), np.array([60, -20.0001, 8]))[0] == f"a {kind}"
    assert solid.first_crossed(np.array([0, -20, 14.01]), np.array([60, -20, 14.01])) is None


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("bottom_m", [0, 4])
def test_the_distances_of_many_points_are_those_of_each_alone(shape, bottom_m):
    volume = KeepOut(centre_m=(1, -1), bottom_m=bottom_m, top_m=9, **shape)
    points = np.random.default_rng(0).uniform((-9, -6, -1), (9, 6, 12), (300, 3))
    assert volume.distances(points) == pytest.approx([volume.clearance(point)[1] for point in points])


def test_the_built_in_world_draws_a_building_where_it_stands(tmp_path):
    camera = Camera.ideal(160, 120, np.pi / 2)
    facing_east = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
    pictures = []
    for obstacles in ([], [{"kind": "building", "centre_m": [65, 10], "size_m": [10, 20], "top_m": 20}]):
        with closing(Renderer(layout_with(tmp_path, obstacles).scenery, [], camera)) as renderer:
            renderer.place(np.empty((0, 3)), np.empty((0, 4)))
            pictures.append(renderer.render(np.array([20.0, 0, 10]), facing_east))
    rows, columns = np.nonzero((pictures[0] != pictures[1]).any(axis=2))
    # The near wall is 40 m away, so a metre is 2 px. It reaches 20 m left, and 10 m up and down.
    assert [columns.min(), columns.max(), rows.min(), rows.max()] == pytest.approx([40, 79, 40, 79], abs=1)


def test_gazebo_is_given_the_same_meshes(tmp_path):
    layout = layout_with(tmp_path, [{"kind": "mast", "centre_m": [40, 30], "radius_m": 0.5, "top_m": 25}])
    world = ElementTree.parse(write_world(tmp_path, layout))
    (mesh,) = [uri.text for uri in world.iterfind(".//model[@name='scenery']//uri") if "site" in uri.text]
    lines = (tmp_path / mesh).read_text().splitlines()
    vertices = np.array([line.split()[1:] for line in lines if line.startswith("v ")], float)
    assert [*vertices.min(axis=0), *vertices.max(axis=0)] == pytest.approx([39.5, 29.5, 0, 40.5, 30.5, 25])


def test_a_survey_is_off_by_its_sigma_and_each_obstacle_keeps_its_own_error():
    trees = [
        {"kind": "tree", "centre_m": [50, 3 * index], "radius_m": 1, "top_m": 20} for index in range(300)
    ]
    scenario = load_scenario(
        "figure-eight", {"world.scenery": "open", "world.obstacles": trees, "world.survey_sigma_m": 2}
    )
    surveyed = surveyed_obstacles(scenario)
    errors_m = np.array([(*each.centre_m, each.top_m) for each in surveyed])
    errors_m -= [(*tree["centre_m"], tree["top_m"]) for tree in trees]
    assert errors_m.std(axis=0) == pytest.approx([2, 2, 2], rel=0.15)
    assert np.abs(errors_m.mean(axis=0)).max() < 0.4
    fewer = {"world.scenery": "open", "world.obstacles": trees[:2], "world.survey_sigma_m": 2}
    assert surveyed_obstacles(load_scenario("figure-eight", fewer)) == surveyed[:2]
    assert surveyed_obstacles(load_scenario("figure-eight", fewer | {"seed": 77})) != surveyed[:2]


@pytest.mark.parametrize("name", ["park", "town"])
def test_a_survey_holds_every_corner_of_the_scenery_s_own_trees_and_buildings(name):
    scenario = load_scenario("figure-eight", {"world.scenery": name, "world.survey_sigma_m": 0})
    parts = build_scenery(load_description(name), 0).parts
    corners = np.vstack([part.mesh.vertices for part in parts if part.name not in ("ground", "sky")])
    outside_m = np.min([each.volume.distances(corners) for each in surveyed_obstacles(scenario)], axis=0)
    assert outside_m.max() < 1e-6


def test_a_wood_that_is_too_dense_for_the_map_is_refused_and_a_far_one_is_cut_short():
    def surveyed(ring_m):
        wood = {"trees": {"count": 500, "ring_m": ring_m}}
        return surveyed_obstacles(load_scenario("figure-eight", {"world.scenery": wood}))

    assert len(surveyed([100, 200])) == 400
    with pytest.raises(InputError, match="500 of the scenery's trees and buildings stand near the flight"):
        surveyed([20, 30])
