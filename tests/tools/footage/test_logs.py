"""The swaying camera of `scene`, logged as PX4 and ROS log it, with the faults that real logs have."""

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sttr_sitl.formats.frames import read_pictures
from sttr_sitl.formats.logs import read_measurements
from tests.formats import bags
from tests.formats.flights import local_position, reset, table, write_ulog
from tests.tools.footage import scene
from tests.tools.footage.scene import FRAMES, left, write_logs, write_pictures
from tests.tools.footage.test_perceive import frames_on

LATE_S = 50.0
NED, FRD = Rotation.from_euler("XZ", (180, -90), degrees=True), Rotation.from_euler("X", np.pi)
ALL = list(range(1, FRAMES))


@pytest.fixture(scope="module")
def pictures(tmp_path_factory):
    return write_pictures(tmp_path_factory.mktemp("footage") / "one", lambda _: [left])


@pytest.fixture
def motion(tmp_path):
    """The rows of pose.csv, at 25 Hz, and of gyro.csv, at 250 Hz."""
    write_logs(tmp_path, LATE_S, end_s=2.5)
    return [np.loadtxt(tmp_path / name, delimiter=",", skiprows=1) for name in ("pose.csv", "gyro.csv")]


@pytest.fixture
def px4(motion):
    pose, gyro = motion
    velocities = dict(zip(("vx", "vy", "vz"), NED.apply(pose[:, 4:7]).T, strict=True))
    q = (NED * Rotation.from_quat(pose[:, 7:], scalar_first=True) * FRD).as_quat(scalar_first=True)
    return {
        "vehicle_local_position": local_position(pose[:, 0], pose[:, 1:4], **velocities),
        "vehicle_attitude": {"timestamp": pose[:, 0] * 1e6, "q": q},
        "sensor_combined": {"timestamp": gyro[:, 0] * 1e6, "gyro_rad": FRD.apply(gyro[:, 1:])},
    }


@pytest.fixture
def perceive(cli, tmp_path, pictures):
    def run(topics, *options, out="out"):
        logs = ["--log", write_ulog(tmp_path / "a.ulg", list(topics.items()))] if topics else []
        given = "--fps=10", f"--set=camera.clock_offset_s={LATE_S}", "--calibration", tmp_path / "lens.yaml"
        return cli("perceive", pictures, *given, *logs, *scene.SETTINGS, "--out", tmp_path / out, *options)

    return run


def rows(fields, kept):
    return {name: values[kept] for name, values in fields.items()}


def ros(motion, compressed=False, body_from_link=None):
    """With `body_from_link`, the vehicle is turned so that a camera mounted like that sees the same."""
    (pose, gyro), link = motion, body_from_link or Rotation.identity()
    turns = Rotation.from_quat(pose[:, 7:], scalar_first=True) * link.inv()
    shots = [(LATE_S + frame / 10, scene.picture([left], frame / 10)) for frame in range(FRAMES)]
    matrix = [scene.FOCAL, 0, 159.5, 0, scene.FOCAL, 119.5, 0, 0, 1]
    return {
        "/cam/image_raw": [
            bags.compressed(t, cv2.imencode(".png", shot)[1]) if compressed else bags.image(t, shot)
            for t, shot in shots
        ],
        "/cam/camera_info": [bags.camera_info(LATE_S, width=320, height=240, k=matrix, d=[0] * 5)],
        "/odom": [
            bags.odometry(r[0], r[1:4], q, q.inv().apply(r[4:7])) for r, q in zip(pose, turns, strict=True)
        ],
        "/imu": [bags.imu(row[0], link.apply(row[1:])) for row in gyro],
    }


def test_one_flight_gives_the_same_bearings_as_csv_ulog_and_bags(cli, perceive, motion, px4, tmp_path):
    assert perceive({}, "--log", tmp_path / "pose.csv", "--log", tmp_path / "gyro.csv")[0] == 0
    assert frames_on(left, tmp_path, LATE_S) == ALL
    assert perceive(px4, out="ulog")[0] == 0
    for kind in bags.KINDS:
        bag = bags.write_bag(tmp_path, kind, ros(motion, compressed=kind == "mcap"), f"{kind}-bag")
        assert cli("perceive", bag, *scene.SETTINGS, "--out", tmp_path / kind)[0] == 0
    assert perceive({}, "--log", bag, out="bag as log")[0] == 0

    def values(name):
        found = read_measurements(tmp_path / name / "measurements.csv").measurements
        return np.array([[m.t, *m.position, *m.velocity, *m.bearing, *m.rate] for m in found[1:]])

    for name in ("ulog", *bags.KINDS, "bag as log"):
        assert values(name) == pytest.approx(values("out"), abs=1e-5), name


def test_a_bag_s_fixed_transforms_place_the_camera(cli, motion, tmp_path):
    link = Rotation.from_euler("ZY", (40, 25), degrees=True)
    optical = Rotation.from_euler("ZX", (-90, -90), degrees=True)
    mounts = [bags.fixed("base_link", "camera", link), bags.fixed("camera", "camera_optical", optical)]
    bag = bags.write_bag(tmp_path, "ros1", ros(motion, body_from_link=link) | {"/tf_static": mounts})
    assert cli("perceive", bag, *scene.SETTINGS, "--out", tmp_path / "out")[0] == 0
    assert frames_on(left, tmp_path, LATE_S) == ALL


def test_of_two_cameras_in_a_bag_it_asks(cli, motion, tmp_path):
    topics = ros(motion)
    topics |= {"/rear/image_raw": topics["/cam/image_raw"][:1], "/rear/camera_info": [bags.camera_info(1)]}
    run = "perceive", bags.write_bag(tmp_path, "ros1", topics), *scene.SETTINGS, "--out", tmp_path / "out"
    assert "--topic /cam/image_raw or --topic /rear/image_raw" in cli(*run)[1]
    assert "'/cam': no such topic" in cli(*run, "--topic=/cam")[1]
    assert cli(*run, "--topic=/cam/image_raw")[0] == 0
    assert frames_on(left, tmp_path, LATE_S) == ALL


def test_each_encoding_gives_the_colour_and_a_bad_image_is_skipped(tmp_path, caplog):
    rgb = np.tile(np.uint8([200, 120, 40]), (4, 6, 1))
    messages = [
        bags.image(1, rgb, padding=3),
        bags.image(2, rgb[..., ::-1], "bgr8"),
        bags.image(3, np.dstack([rgb[..., ::-1], rgb[..., :1]]), "bgra8"),
        bags.image(4, (rgb.astype(int) * 256 + 7).astype("<u2"), "rgb16"),
        bags.image(5, (rgb.astype(int) * 256 + 7).astype(">u2"), "rgb16", is_bigendian=1),
        bags.image(6, np.tile(np.uint8([[200, 120], [120, 40]]), (2, 3)), "bayer_rggb8"),
        bags.image(7, np.tile(np.uint8([[81, 132], [169, 132]]), (4, 3, 1)), "yuv422"),
        bags.image(8, rgb, step=5),
        bags.image(9, rgb, header=bags.header(7)),
    ]
    found = list(read_pictures(bags.write_bag(tmp_path, "sqlite3", {"/image": messages})))
    assert [picture.t for picture in found] == list(range(1, 8))
    assert all(np.abs(picture.image - rgb.astype(int)).max() <= 2 for picture in found)
    assert "frame 7 is damaged" in caplog.text and "frame 8 is not stamped later" in caplog.text


def test_resets_in_the_footage_leave_no_step_and_are_named(perceive, px4, motion, tmp_path, caplog):
    reset(px4["vehicle_local_position"], LATE_S + 0.5, 14.4, -19.2, 0)
    attitude, jump = px4["vehicle_attitude"], Rotation.from_euler("Z", 20, degrees=True)
    after = attitude["timestamp"] > (LATE_S + 0.7) * 1e6
    attitude["q"][after] = (jump * Rotation.from_quat(attitude["q"][after], scalar_first=True)).as_quat(
        scalar_first=True
    )
    attitude |= {
        "quat_reset_counter": after,
        "delta_q_reset": np.outer(after, jump.as_quat(scalar_first=True)),
    }
    assert perceive(px4)[0] == 0
    assert frames_on(left, tmp_path, LATE_S) == ALL
    last = read_measurements(tmp_path / "out" / "measurements.csv").measurements[-1]
    assert last.position == pytest.approx(
        [np.interp(last.t, motion[0][:, 0], x) for x in motion[0].T[1:4]], abs=1e-3
    )
    assert "position by 24 m at 50.51 s, heading by 20° at 50.71 s" in caplog.text


@pytest.mark.parametrize(
    ("topic", "every", "note"),
    [
        ("sensor_combined", 125, "too slow, at 2 Hz"),
        ("vehicle_attitude", 25, ""),
        ("vehicle_local_position", 25, ""),
    ],
)
def test_a_topic_that_is_logged_slowly_costs_no_bearing(perceive, px4, tmp_path, caplog, topic, every, note):
    assert perceive(px4 | {topic: rows(px4[topic], slice(None, None, every))})[0] == 0
    found = read_measurements(tmp_path / "out" / "measurements.csv").measurements
    errors = [np.degrees(np.linalg.norm(m.bearing - scene.bearing(left, m.t - LATE_S))) for m in found]
    assert len(errors) == len(ALL) and max(errors) < 0.15 and all(m.rate is not None for m in found[1:])
    assert note in caplog.text


def test_frames_in_a_dropout_get_no_row(perceive, px4, tmp_path):
    kept = {name: np.abs(fields["timestamp"] / 1e6 - LATE_S - 0.65) > 0.33 for name, fields in px4.items()}
    status, said = perceive({name: rows(fields, kept[name]) for name, fields in px4.items()})
    assert status == 0 and "6 frames have no pose" in said


@pytest.mark.parametrize(("fix_s", "cause"), [(99, "has no position fix"), (2, "their first is at 52.03 s")])
def test_with_no_fix_another_log_can_give_the_position(perceive, px4, motion, tmp_path, fix_s, cause):
    px4["vehicle_local_position"]["xy_valid"] = motion[0][:, 0] > LATE_S + fix_s
    status, said = perceive(px4)
    assert status == 2 and cause in said and "Another --log can give the position" in said
    (tmp_path / "mocap.csv").write_text(table("t,px,py,pz", motion[0][:, :4]))
    assert perceive(px4, "--log", tmp_path / "mocap.csv")[0] == 0
    assert frames_on(left, tmp_path, LATE_S) == ALL
