"""Users' SDF files as `check` opens them, with no Gazebo: their faults, obstacles and cost."""

import math

import numpy as np
import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.runner.onboard_config import told_safety
from sttr_sitl.scenario.load import dump_scenario, load_resolved, load_scenario
from sttr_sitl.sim.gazebo.forecast import open_files, wall_time
from sttr_sitl.sim.gazebo.user.files import UserFiles
from tests.sim.gazebo.user_files import DOWNWARD_CAMERA, write_files

FRAME = "models/frame/frame.sdf"
EYE = "models/eye/model.sdf"
SUN = '<light name="sun" type="directional"><cast_shadows>1</cast_shadows></light>'


def thing(name, pose, shape):
    collision = f'<collision name="c"><geometry>{shape}</geometry></collision>'
    return f'<model name="{name}"><pose>{pose}</pose><link name="link">{collision}</link></model>'


def in_the_world(*things):
    return "site.sdf", "<!-- more -->", "".join(things)


@pytest.fixture
def scenario_with(tmp_path, monkeypatch):
    """Writes the files with some changes, and returns the scenario that names them."""
    monkeypatch.setenv("GZ_SIM_RESOURCE_PATH", str(tmp_path / "models"))

    def load(*changes, overrides=()):
        write_files(tmp_path, changes)
        (tmp_path / "mine.yaml").write_text("world: {file: site.sdf}\nobservers: {model: 'model://drone'}\n")
        return load_scenario(tmp_path / "mine.yaml", overrides)

    return load


def test_the_camera_is_found_through_merged_and_nested_includes(scenario_with):
    scenario, files = open_files(scenario_with())
    camera = scenario.camera
    assert (camera.width, camera.height, camera.rate_hz) == (200, 160, 20)
    assert camera.offset_m == pytest.approx((0.2 + 0.1 * math.cos(math.pi / 6), 0, 0.15), abs=1e-5)
    assert files.observer.base_m == pytest.approx([0.05, 0, 0.3])
    assert scenario.world.origin == (51.5, -0.1, 30)


def test_the_files_measure_the_same_as_through_gazebo(scenario_with, gazebo):
    included = "<include><uri>model://frame</uri><name>wreck</name><pose>30 5 1 0 0 0.4</pose></include>"
    scenario = scenario_with(in_the_world(included))
    ours = open_files(scenario)[0]
    assert len(ours.world.obstacles) == 2
    assert ours == UserFiles.read(scenario, gazebo, []).applied_to(scenario)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ((FRAME, "meshes/body.obj", "meshes/gone.obj"), "frame.sdf: the mesh meshes/gone.obj is missing"),
        ((EYE, 'type="camera"', 'type="gpu_lidar"'), "an observer needs a <sensor"),
        ((FRAME, "0 0.3 0.1 0 0 0", "0 0,3 0.1 0 0 0"), "model://drone: a pose, a size or another value"),
        ((FRAME, "0 0.3 0.1 0 0 0", "0 0.3 0.1"), "not the numbers that SDF needs"),
    ],
)
def test_a_fault_in_the_files_is_named(scenario_with, change, cause):
    with pytest.raises(InputError, match=cause):
        open_files(scenario_with(change))


def test_collision_shapes_become_obstacles_that_a_survey_tells_and_a_run_stores(scenario_with, tmp_path):
    things = in_the_world(
        thing("shed", f"20 0 2 0 0 {math.pi / 2}", "<box><size>6 2 4</size></box>"),
        thing("pole", "0 30 6 0 0 0", "<cylinder><radius>0.2</radius><length>12</length></cylinder>"),
        thing("oak_tree", "-40 0 7 0.3 0 0", "<sphere><radius>3</radius></sphere>"),
        thing("road", "0 0 0 0 0 0", "<box><size>200 8 0.1</size></box>"),
    )
    scenario, files = open_files(scenario_with(things, overrides=["safety.map=surveyed"]))
    assert [tuple(dict(each).values()) for each in scenario.world.obstacles] == [
        ("building", (20, 0), (2, 6), 0, 4),
        ("mast", (0, 30), (0, 0), 0.2, 12),
        ("tree", (-40, 0), (0, 0), 3, 10),
    ]
    assert files.world.warnings == ()
    assert len(told_safety(scenario).keep_out) == 3
    (tmp_path / "stored.yaml").write_text(dump_scenario(scenario))
    assert open_files(load_resolved(tmp_path / "stored.yaml"))[0] == scenario


def test_a_wall_that_lies_askew_is_covered_without_closing_the_ground_beside_it(scenario_with):
    wall = thing("wall", f"40 0 2 0 0 {math.pi / 4}", "<box><size>40 0.4 4</size></box>")
    volumes = [each.volume for each in open_files(scenario_with(in_the_world(wall)))[0].world.obstacles]
    along = np.linspace(-20, 20, 81)[:, None] * (math.sqrt(0.5), math.sqrt(0.5), 0) + (40, 0, 3.9)
    assert np.min([each.distances(along) for each in volumes], axis=0).max() <= 0
    assert np.min([each.distances(along + np.array([3, -3, 0])) for each in volumes]) > 1.5


def test_a_roof_over_the_pads_and_a_shape_with_no_outline_are_left_out_by_name(scenario_with):
    roof = thing("roof", "0 0 20 0 0 0", "<box><size>90 90 1</size></box>")
    fence = thing("fence", "50 0 0 0 0 0", "<polyline><height>2</height></polyline>")
    scenario, files = open_files(scenario_with(in_the_world(roof, fence)))
    assert scenario.world.obstacles == ()
    unmeasured, round_a_pad = files.world.warnings
    assert "no box can be measured round them: fence::link" in unmeasured
    assert "holds a pad: roof::link" in round_a_pad


def test_shadows_are_named_as_the_greatest_cost_until_they_are_switched_off(scenario_with):
    with_shadows = wall_time(*open_files(scenario_with(in_the_world(SUN))))
    scenario, files = open_files(scenario_with(in_the_world(SUN), overrides=["world.shadows=false"]))
    assert with_shadows.costs[0].what == "shadows"
    assert wall_time(scenario, files).cpu_s == pytest.approx(with_shadows.cpu_s - with_shadows.costs[0].cpu_s)
    assert files.world.changes == ("shadows were off, as world.shadows asks",)
    assert files.world.element.findtext("light/cast_shadows") == "false"


@pytest.mark.parametrize("kept", [False, True])
def test_a_camera_that_nothing_reads_is_left_out_unless_it_is_asked_for(scenario_with, kept):
    second = (EYE, "</sensor>", "</sensor>" + DOWNWARD_CAMERA)
    _, files = open_files(scenario_with(second, overrides={"world.keep_unread_sensors": kept}))
    cameras = [each.get("name") for each in files.observer.element.iterfind(".//sensor[@type='camera']")]
    assert cameras == ["imager", "nadir"][: 1 + kept]
    assert ("left out (nadir)" in "".join(files.observer.changes)) != kept
