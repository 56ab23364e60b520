"""The swaying camera of `scene` in the bags of other stacks. Each must give the true bearings."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.frames import read_pictures
from sttr_sitl.formats.logs import read_measurements
from sttr_sitl.formats.ros.bag import Bag
from sttr_sitl.formats.ros.motion import BagMotion
from sttr_sitl.formats.tracks.registry import read_any_track
from tests.formats import bags
from tests.tools.footage import scene
from tests.tools.footage.scene import left, write_logs
from tests.tools.footage.test_logs import ALL, FRD, LATE_S, NED, ros
from tests.tools.footage.test_perceive import frames_on

LEVEL = Rotation.identity()
OPTICAL = Rotation.from_euler("ZX", (-90, -90), degrees=True)


@pytest.fixture(scope="module")
def motion(tmp_path_factory):
    """The pose comes at 100 Hz, so that it does without a gyro."""
    write_logs(folder := tmp_path_factory.mktemp("logs"), LATE_S, end_s=1.3, pose_period_s=0.01)
    return [np.loadtxt(folder / name, delimiter=",", skiprows=1) for name in ("pose.csv", "gyro.csv")]


@pytest.fixture(scope="module")
def camera(motion):
    return {name: messages for name, messages in ros(motion).items() if name.startswith("/cam")}


@pytest.fixture
def states(motion):
    """Rows of a time, a position, a velocity and world_from_body."""
    return [(r[0], r[1:4], r[4:7], Rotation.from_quat(r[7:], scalar_first=True)) for r in motion[0]]


@pytest.fixture
def check(cli, tmp_path, motion):
    def check(bag, *options):
        status, said = cli("perceive", bag, *scene.SETTINGS, "--out", tmp_path / "out", *options)
        assert status == 0 and "still camera" not in said, said
        assert frames_on(left, tmp_path, LATE_S) == ALL
        last = read_measurements(tmp_path / "out" / "measurements.csv").measurements[-1]
        true = [np.interp(last.t, motion[0][:, 0], x) for x in motion[0].T[1:7]]
        assert [*last.position, *last.velocity] == pytest.approx(true, abs=0.01)

    return check


def seen_from(frame, camera):
    images = [(kind, t, f | {"header": bags.header(t, frame)}) for kind, t, f in camera["/cam/image_raw"]]
    return camera | {"/cam/image_raw": images}


def px4_odometry(states, in_body=False, east=0.0, jump_after_s=np.inf):
    return [
        bags.px4(
            "VehicleOdometry",
            t,
            pose_frame=1,
            position=NED.apply(p + np.array([east + 20 * (t > jump_after_s), 0, 0])),
            q=(NED * q * FRD).as_quat(scalar_first=True),
            velocity_frame=3 if in_body else 1,
            velocity=(FRD * q.inv() if in_body else NED).apply(v),
            angular_velocity=FRD.apply((before.inv() * q).as_rotvec() / 0.01),
            reset_counter=int(t > jump_after_s),
        )
        for (t, p, v, q), (*_, before) in zip(states, [states[0], *states], strict=False)
    ]


def px4_topics(states, gyro):
    valid = dict.fromkeys(("xy_valid", "z_valid", "v_xy_valid", "v_z_valid"), True)
    names = ("x", "y", "z", "vx", "vy", "vz")
    places = [(t, dict(zip(names, NED.apply([p, v]).ravel(), strict=True))) for t, p, v, _ in states]
    turns = [(t, (NED * q * FRD).as_quat(scalar_first=True)) for t, _, _, q in states]
    return {
        "/fmu/out/vehicle_local_position_v1": [
            bags.px4("VehicleLocalPosition", t, **valid, **fields) for t, fields in places
        ],
        "/fmu/out/vehicle_attitude": [bags.px4("VehicleAttitude", t, q=q) for t, q in turns],
        "/fmu/out/sensor_combined": [
            bags.px4("SensorCombined", r[0], gyro_rad=FRD.apply(r[1:])) for r in gyro
        ],
    }


@pytest.mark.parametrize("defined", [True, False])
@pytest.mark.parametrize("form", ["odometry", "odometry in the body", "separate topics"])
def test_px4_s_own_messages_give_the_pose(check, camera, states, motion, tmp_path, caplog, form, defined):
    topics = px4_topics(states, motion[1])
    if form != "separate topics":
        topics = {"/fmu/out/vehicle_odometry": px4_odometry(states, in_body=form != "odometry")}
    topics["/fmu/in/vehicle_visual_odometry"] = px4_odometry(states, east=50)
    topics["/goal"] = [bags.pose(t, (9, 9, 9), LEVEL) for t, *_ in states]
    bag = bags.write_bag(tmp_path, "mcap" if defined else "sqlite3", camera | topics)
    check(bag if defined else bags.without_definitions(bag))
    assert read_any_track(bag).positions == pytest.approx(motion[0][:, 1:4], abs=1e-5)
    assert "no log has a gyro" not in caplog.text


def test_a_reset_in_px4_s_odometry_is_named_and_taken_out(cli, camera, states, motion, tmp_path, caplog):
    odometry = {"/fmu/out/vehicle_odometry": px4_odometry(states, jump_after_s=LATE_S + 0.5)}
    bag = bags.write_bag(tmp_path, "mcap", camera | odometry)
    assert cli("perceive", bag, *scene.SETTINGS, "--out", tmp_path / "out")[0] == 0
    last = read_measurements(tmp_path / "out" / "measurements.csv").measurements[-1]
    assert last.position[0] == pytest.approx(np.interp(last.t, *motion[0].T[:2]), abs=0.01)
    assert "position by 20 m" in caplog.text


def test_of_two_px4_vehicles_it_asks(states, tmp_path):
    topics = {f"/px4_{n}/fmu/out/vehicle_odometry": px4_odometry(states, east=n) for n in (1, 2)}
    bag = bags.write_bag(tmp_path, "mcap", topics)
    with pytest.raises(InputError, match="2 topics could give the pose"):
        read_any_track(bag)
    track = read_any_track(bag, "/px4_2/fmu/out/vehicle_odometry")
    assert track.positions[0, 0] == pytest.approx(states[0][1][0] + 2, abs=1e-5)


@pytest.mark.parametrize(
    ("frame", "child", "tree"),
    [
        ("drone", "drone/odom_local_ned", {"/tf_static": [bags.fixed("world_ned", "drone", LEVEL)]}),
        ("drone", "body", {"/tf": [bags.fixed("world_ned", "drone", LEVEL)]}),
        ("local", "body_frd", {"/tf_static": [bags.fixed("map", "local", NED)]}),
        ("drone", "drone/odom_local_ned", {}),
        ("odom_ned", "base_link", {}),
    ],
)
def test_ned_shows_by_either_name_or_by_the_tree(check, camera, states, tmp_path, frame, child, tree):
    odometry = [
        bags.odometry(t, NED.apply(p), NED * q * FRD, (FRD * q.inv()).apply(v), frame, child)
        for t, p, v, q in states
    ]
    check(bags.write_bag(tmp_path, "ros1", camera | tree | {"/odom": odometry}))


def test_mavros_s_ned_frame_under_the_map_changes_nothing(check, motion, tmp_path):
    tree = [bags.fixed("odom", "odom_ned", NED), bags.fixed("base_link", "base_link_frd", FRD)]
    check(bags.write_bag(tmp_path, "ros1", ros(motion) | {"/tf_static": tree}))


def test_ned_that_nothing_names_gets_a_note(states, tmp_path, caplog):
    poses = [bags.pose(t, NED.apply(p), LEVEL) for t, p, *_ in states]
    read_any_track(bags.write_bag(tmp_path, "ros1", {"/pose": poses}))
    assert "below its origin. If 'map' is NED" in caplog.text


@pytest.mark.parametrize(("frame", "down_deg"), [("camera_link", 20), ("camera_link", 90), ("eye", 35)])
def test_a_mount_that_is_repeated_on_tf_places_the_camera(check, camera, motion, tmp_path, frame, down_deg):
    link = Rotation.from_euler("Y", down_deg, degrees=True)
    tf = [bags.fixed("base_link", frame, link, t=LATE_S + n / 10) for n in range(5)]
    topics = ros(motion, body_from_link=link) | seen_from(frame, camera) | {"/tf": tf}
    check(bags.write_bag(tmp_path, "ros1", topics))


def test_a_gimbal_on_tf_turns_the_camera(check, camera, states, tmp_path):
    topics = {
        "/odom": [bags.odometry(t, p, LEVEL, v) for t, p, v, _ in states],
        "/tf": [bags.fixed("base_link", "gimbal", q, t=t) for t, _, _, q in states],
        "/tf_static": [bags.fixed("gimbal", "camera_optical", OPTICAL)],
    }
    check(bags.write_bag(tmp_path, "mcap", camera | topics))


def test_a_pose_on_tf_alone_is_not_a_still_camera(check, camera, states, tmp_path):
    tf = [bags.fixed("odom", "base_link", q, p, t=t) for t, p, _, q in states]
    check(bags.write_bag(tmp_path, "ros1", camera | {"/tf": tf}))


def test_a_camera_is_never_taken_to_be_still_or_level_unsaid(cli, camera, motion, tmp_path, caplog):
    def notes(topics, name, *options):
        caplog.clear()
        bag = bags.write_bag(tmp_path, "ros1", topics, name)
        assert cli("perceive", bag, *scene.SETTINGS, "--out", tmp_path / name, *options)[0] == 0
        return "taken to be still" in caplog.text, "straight ahead and level" in caplog.text

    assert notes(camera, "a") == (True, True)
    assert notes(ros(motion), "b") == (False, True)
    assert notes(ros(motion), "c", "--set=camera.pitch_down_deg=10") == (False, False)


def test_two_planes_and_spare_bytes_give_the_colour(tmp_path):
    def planes(t, encoding, chroma, padding=0, **fields):
        rows = np.vstack([np.full((4, 6), 132), np.tile(chroma, (2, 3))]).astype(np.uint8)
        return bags.image(t, rows, encoding, padding=padding, height=4, **fields)

    rgb = np.tile(np.uint8([200, 120, 40]), (4, 6, 1))
    messages = [
        planes(1, "nv21", (169, 81)),
        planes(2, "nv12", (81, 169)),
        planes(3, "NV21", (169, 81), padding=10),
        planes(4, "nv12", (81, 169), step=9),
        bags.image(5, rgb, data=np.append(rgb, np.zeros(100, np.uint8))),
        planes(6, "nv21", (169, 81), data=np.zeros(30, np.uint8)),
    ]
    found = list(read_pictures(bags.write_bag(tmp_path, "sqlite3", {"/image": messages})))
    assert [picture.t for picture in found] == [1, 2, 3, 4, 5]
    assert all(np.abs(picture.image - rgb.astype(int)).max() <= 2 for picture in found)


def test_an_imu_in_ned_is_turned_upright(states, tmp_path):
    turns = [(t, bags.xyz((NED * q * FRD).as_quat())) for t, _, _, q in states]
    imu = [bags.imu(t, (0, 0, 0), "imu_link_ned", orientation=turn) for t, turn in turns]
    with Bag(bags.write_bag(tmp_path, "ros1", {"/imu": imu})) as bag:
        assert (BagMotion(bag).attitudes()[1][-1].inv() * states[-1][3]).magnitude() < 1e-9
