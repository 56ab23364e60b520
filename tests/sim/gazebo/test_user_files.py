"""Users' SDF worlds and models, through Gazebo's own `gz sdf` and its server."""

import math

import cv2
import numpy as np
import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import apply_overrides, dump_scenario, load_resolved, load_scenario
from sttr_sitl.sim.gazebo.run_warnings import logged_warnings
from sttr_sitl.sim.gazebo.sdf import write_world
from sttr_sitl.sim.gazebo.user.files import UserFiles
from sttr_sitl.sim.gazebo.user.xml import read_xml
from sttr_sitl.sim.scene.airframe import load_airframe
from tests.sim.gazebo.user_files import COLLADA_HULL, DOWNWARD_CAMERA, FILES, write_files

SCENARIO = "world: {file: site.sdf}\nobservers: {count: 2, model: 'model://drone'}\n"
FRAME, EYE, DRONE = "models/frame/frame.sdf", "models/eye/model.sdf", "models/drone/model.sdf"
WEAK_MOTOR = "<motorConstant>9e-6</motorConstant><maxRotVelocity>1000</maxRotVelocity>"  # 9 N


@pytest.fixture
def read(tmp_path, monkeypatch, gazebo):
    """Writes the files with some changes, and returns them as read, with the scenario that they complete."""
    monkeypatch.setenv("GZ_SIM_RESOURCE_PATH", f"/nowhere:{tmp_path / 'models'}")
    monkeypatch.setenv("GZ_FUEL_CACHE_PATH", str(tmp_path / "fuel"))

    def read_files(*changes, overrides=()):
        write_files(tmp_path, changes)
        (tmp_path / "mine.yaml").write_text(SCENARIO)
        scenario = load_scenario(tmp_path / "mine.yaml", overrides)
        files = UserFiles.read(scenario, gazebo, [])
        return files, files.applied_to(scenario)

    return read_files


def test_the_camera_the_size_and_the_origin_come_from_the_files(tmp_path, read):
    files, scenario = read()
    camera = scenario.camera
    assert (camera.width, camera.height, camera.rate_hz) == (200, 160, 20)
    assert (camera.fov_deg, camera.pitch_down_deg) == pytest.approx((90, -30), abs=1e-3)
    assert camera.offset_m == pytest.approx((0.2 + 0.1 * math.cos(math.pi / 6), 0, 0.15), abs=1e-5)
    # From the hull's right side to the far edge of the rotor's disc.
    assert load_airframe(scenario.observers.airframe).width_m == pytest.approx(0.1 + 0.3 + 0.15)
    assert files.observer.leg_m == pytest.approx(0.15)
    assert files.observer.compass_sigma_gauss == (0, 0.002, 0)
    assert scenario.world.origin == (51.5, -0.1, 30)
    assert all((tmp_path / name).read_text() == text for name, text in FILES.items())
    (tmp_path / "stored.yaml").write_text(dump_scenario(scenario))
    assert files.applied_to(load_resolved(tmp_path / "stored.yaml")) == scenario
    assert files.applied_to(apply_overrides(load_scenario(tmp_path / "mine.yaml"), {})) == scenario


def test_a_size_and_a_rate_that_are_set_override_the_model_s_and_are_stored(tmp_path, read):
    files, scenario = read(overrides={"camera.width": 640, "camera.rate_hz": 10})  # both are the defaults
    camera = scenario.camera
    assert (camera.width, camera.height, camera.rate_hz, round(camera.fov_deg)) == (640, 160, 10, 90)
    assert files.observer.camera.changes(camera)[:2] == [
        "camera.width was 640, not 200",
        "camera.rate_hz was 10, not 20",
    ]
    (tmp_path / "stored.yaml").write_text(dump_scenario(scenario))
    assert files.applied_to(load_resolved(tmp_path / "stored.yaml")) == scenario


@pytest.mark.parametrize(("stated", "flown"), [("", "1"), ("<anti_aliasing>8</anti_aliasing>", "8")])
def test_anti_aliasing_is_off_unless_the_model_asks_for_it(tmp_path, read, stated, flown):
    files, scenario = read((EYE, "</image>", stated + "</image>"))
    world = write_world(tmp_path / "flown", make_layout(scenario, onboard_config(scenario), tmp_path, files))
    assert [each.text for each in read_xml(world).iter("anti_aliasing")] == [flown, flown]
    assert len(files.observer.camera.changes(scenario.camera)) == (not stated)


def test_a_target_that_cannot_lift_itself_is_refused_and_one_that_can_is_not(read):
    target = {"observers.model": None, "target.model": "model://drone"}
    with pytest.raises(InputError, match="cannot fly"):
        read((DRONE, "<motorType>", WEAK_MOTOR + "<motorType>"), overrides=target)
    stronger = WEAK_MOTOR.replace("1000", "1100")
    assert read((DRONE, "<motorType>", stronger + "<motorType>"), overrides=target)[0].target is not None


def test_gazebo_sees_a_mark_where_the_camera_that_was_read_puts_it(tmp_path, read, without_px4):
    """The vehicle stands on a COLLADA hull, and has an RGB-D camera after one that looks down."""
    (tmp_path / "hull.dae").write_text(COLLADA_HULL)
    changes = (
        (FRAME, "<box><size>0.4 0.2 0.2</size></box>", f"<mesh><uri>{tmp_path}/hull.dae</uri></mesh>"),
        (EYE, 'type="camera"', 'type="rgbd_camera"'),
        (FRAME, '<sensor name="imu_sensor"', DOWNWARD_CAMERA + '<sensor name="imu_sensor"'),
    )
    files, scenario = read(*changes)
    assert files.observer.leg_m == pytest.approx(0.05 + 0.2)
    pad = make_layout(scenario, onboard_config(scenario), tmp_path, files).pads[1]
    mark = pad.position + np.array([1.5 * math.cos(pad.yaw + 0.3), 1.5 * math.sin(pad.yaw + 0.3), 0.7])
    ball = f"""<model name="mark"><static>true</static><pose>{" ".join(map(str, mark))} 0 0 0</pose>
    <link name="l"><visual name="v"><geometry><sphere><radius>0.05</radius></sphere></geometry>
    <material><emissive>1 0 0 1</emissive></material></visual></link></model>"""
    files, scenario = read(*changes, ("site.sdf", "<!-- more -->", ball))
    config = onboard_config(scenario)
    world = without_px4(make_layout(scenario, config, tmp_path, files))
    for _ in range(60):
        world.begin_step(cameras=True)
        if pad.name in (snapshot := world.finish_step()).images and snapshot.contacts:
            break
    truth = snapshot.truth[pad.name]
    assert truth.position == pytest.approx(pad.position, abs=0.005)
    assert {(each.other, each.bears) for each in snapshot.contacts} == {("floor & lawn", True)}
    position, world_from_camera = truth.camera_pose(
        scenario.camera.offset_m, snapshot.body_from_camera[pad.name]
    )
    expected = config.camera.pixels(np.array([world_from_camera.T @ (mark - position)]))[0]
    image = snapshot.images[pad.name]()
    red = cv2.moments(((image[..., 0] > 200) & (image[..., 2] < 80)).astype(np.uint8))
    assert (red["m10"] / red["m00"], red["m01"] / red["m00"]) == pytest.approx(expected, abs=0.7)
    of_the_model, warning = logged_warnings(tmp_path)
    assert "unread cameras were left out (nadir)" in of_the_model
    assert "depth picture was not drawn; anti-aliasing was off" in warning


def test_a_model_is_taken_from_the_newest_version_in_the_fuel_cache(tmp_path, read):
    for version, width in ((2, "300"), (10, "400")):
        folder = tmp_path / f"fuel/fuel.gazebosim.org/acme/models/good eye/{version}"
        folder.mkdir(parents=True)
        (folder / "model.sdf").write_text(FILES[EYE].replace("200", width))
    uri = "https://fuel.ignitionrobotics.org/1.0/ACME/models/Good Eye"
    assert read((DRONE, "model://eye", uri))[1].camera.width == 400


def test_a_collision_mesh_is_measured_with_its_scale(read):
    mesh = "<mesh><uri>model://frame/meshes/body.obj</uri><scale>3 1 1</scale></mesh>"
    files, _ = read((FRAME, "<box><size>0.4 0.2 0.2</size></box>", mesh))
    assert (files.observer.width_m, files.observer.leg_m) == pytest.approx((1.2, 0.2))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ((FRAME, "body.obj", "hull.obj"), r"frame\.sdf: the mesh meshes/hull\.obj is missing"),
        ((DRONE, "model://eye", "model://lens"), r"drone/model\.sdf: the include model://lens is missing"),
        ((DRONE, "model://eye", "https://fuel.gazebosim.org/1.0/a/models/b"), "gz fuel download"),
        ((DRONE, "model://eye", "model://drone"), "in a circle"),
        ((EYE, "</camera>", ""), r"eye/model\.sdf, line 5: not XML"),
        ((EYE, "<sdf", '<!DOCTYPE s [<!ENTITY a "b">]><sdf'), "no XML entities"),
        ((EYE, "<width>200", "<width>wide"), "Gazebo cannot read it.*wide"),
        ((EYE, 'type="camera"', 'type="thermal"'), "needs a <sensor type=.camera.>"),
        ((FRAME, 'name="navsat_sensor"', 'name="gps"'), 'needs <sensor name="navsat_sensor"'),
        ((DRONE, 'type="fixed"', 'type="ball"'), "on a moving joint"),
        ((DRONE, "0 -30 0", "0 -30 45"), "rolled or yawed"),
        ((DRONE, "0 -30 0", "0 80 0"), "pitched 80° down"),
        ((DRONE, "<include merge", "<static>true</static><include merge"), "<static>, so it cannot fly"),
        ((DRONE, "::MulticopterMotorModel", "::JointController"), "it has no motors"),
        (
            (DRONE, "<motorType>", WEAK_MOTOR + "<motorType>"),
            r"lift at most 0\.92 kg, and its links weigh 1\.02",
        ),
        ((EYE, ">20<", ">120<"), r"camera\.rate_hz = 120"),
        ((EYE, "</camera>", "<distortion><k1>-0.2</k1></distortion></camera>"), r"camera\.calibration"),
        (("site.sdf", "floor &amp; lawn", "obs1"), "rename its obs1"),
        (("site.sdf", "<elevation>", "<heading_deg>90</heading_deg><elevation>"), "turn x away from east"),
    ],
)
def test_what_is_wrong_is_named(read, change, complaint):
    with pytest.raises(InputError, match=complaint):
        read(change)


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        ({"camera.fov_deg": 80}, r"camera\.fov_deg is 80.*, but the camera of .*drone/model\.sdf has 89"),
        ({"observers.airframe": "white"}, r"observers\.airframe is white, but observers\.model is .*drone"),
        ({"observers.model": "model://plane"}, r"observers\.model: model://plane is not under"),
        ({"world.file": "model://drone/model.sdf"}, "should hold one <world>, not 0"),
    ],
)
def test_a_key_that_does_not_fit_the_files_is_named(read, overrides, complaint):
    with pytest.raises(InputError, match=complaint):
        read(overrides=overrides)
