import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.formats.ros import bag as bag_reader
from sttr_sitl.formats.ros.bag import Bag
from sttr_sitl.formats.ros.camera import bag_camera
from sttr_sitl.formats.ros.motion import BagMotion
from sttr_sitl.formats.tracks.registry import read_any_track
from sttr_sitl.scenario.target import TargetSettings
from sttr_sitl.sim.paths import target_path
from tests.formats import bags
from tests.formats.bags import KINDS, write_bag
from tests.formats.flights import EPOCH_S, TIMES, fixes, flight, ned

LEVEL = Rotation.identity()
ENU_TO_NED, FLU_TO_FRD = Rotation.from_euler("XZ", (180, -90), degrees=True), Rotation.from_euler("X", np.pi)


def poses(east=0.0, times=TIMES):
    return [bags.pose(EPOCH_S + t, flight(t) + np.array([east, 0, 0]), LEVEL) for t in times]


@settings(max_examples=15, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(KINDS), st.integers(0, 2**32 - 1), st.booleans(), st.booleans())
def test_any_motion_comes_back_in_the_world_frame(tmp_path_factory, kind, seed, in_ned, twist_in_world):
    rng = np.random.default_rng(seed)
    times, velocity = rng.uniform(0.02, 0.2, 6).cumsum().round(6), rng.uniform(2, 5, 3)
    positions, turns, rates = (
        np.outer(times, velocity),
        Rotation.from_rotvec(rng.normal(size=(6, 3))),
        rng.normal(size=(6, 3)),
    )
    world, body = (ENU_TO_NED, FLU_TO_FRD) if in_ned else (LEVEL, LEVEL)
    frames = ("odom_ned", "base_link_frd") if in_ned else ("odom", "base_link")
    logged, body_from_imu = world * turns * body.inv(), Rotation.from_rotvec(rng.normal(size=3))
    twists = [(LEVEL if twist_in_world else turn.inv()).apply(world.apply(velocity)) for turn in logged]
    rows = zip(times, world.apply(positions), logged, twists, strict=True)
    topics = {
        "/odom": [bags.odometry(*row, *frames) for row in rows],
        "/imu": [bags.imu(t, body_from_imu.inv().apply(w), "imu") for t, w in zip(times, rates, strict=True)],
        "/tf_static": [bags.fixed(frames[1], "imu", body * body_from_imu)],
    }
    with Bag(write_bag(tmp_path_factory.mktemp("bag"), kind, topics)) as bag:
        motion = BagMotion(bag)
        track = motion.track()
        assert track.times == pytest.approx(times) and track.positions == pytest.approx(positions)
        assert track.velocities == pytest.approx(np.tile(velocity, (6, 1)))
        assert (motion.attitudes()[1].inv() * turns).magnitude().max() < 1e-9
        assert motion.gyro().rates == pytest.approx(rates)


@pytest.mark.parametrize("kind", KINDS)
def test_a_target_flies_the_chosen_topic(tmp_path, kind):
    path = write_bag(tmp_path, kind, {"/a/pose": poses(), "/b/pose": poses(east=5)})
    with pytest.raises(InputError, match=r"2 topics.*target\.topic=/a/pose or --set target\.topic=/b/pose"):
        read_any_track(path)
    with pytest.raises(InputError, match=r"'/c' is no pose or fix.*/a/pose \(PoseStamped\)"):
        read_any_track(path, "/c")
    flown = target_path(TargetSettings(path="track", file=path, topic="b/pose"), 0)
    assert flown.state(99)[0] == pytest.approx(flight(20) + np.array([5, 0, 0]))


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_ros_2_bag_is_also_read_from_any_of_its_files(tmp_path, kind):
    for file in write_bag(tmp_path, kind, {"/pose": poses()}).iterdir():
        assert read_any_track(file).positions == pytest.approx(flight(TIMES))


def test_gps_fixes_are_a_track_once_there_is_a_fix(tmp_path):
    def fix(t, point, status):
        fields = dict(zip(("latitude", "longitude", "altitude"), point, strict=True))
        return (
            "sensor_msgs/msg/NavSatFix",
            t,
            {"header": bags.header(t), "status": {"status": status}, **fields},
        )

    messages = [fix(9 + t, point, 0) for t, point in zip(TIMES, fixes(flight(TIMES)), strict=True)]
    track = read_any_track(write_bag(tmp_path, "ros1", {"/gps": [fix(8, (1, 2, 3), -1), *messages]}))
    assert track.positions == pytest.approx(flight(TIMES), abs=0.01)


def test_a_frame_named_ned_is_turned_upright(tmp_path):
    messages = [bags.pose(1 + t, p, LEVEL, "map_ned") for t, p in zip(TIMES, ned(flight(TIMES)), strict=True)]
    assert read_any_track(write_bag(tmp_path, "ros1", {"/p": messages})).positions == pytest.approx(
        flight(TIMES)
    )


def test_a_damaged_message_costs_that_message_alone(tmp_path, caplog):
    messages = poses()
    messages[7] = (*messages[7][:2], None)
    track = read_any_track(write_bag(tmp_path, "sqlite3", {"/pose": messages}))
    assert (
        track.times - EPOCH_S == pytest.approx(np.delete(TIMES, 7), abs=1e-6) and "1 messages" in caplog.text
    )


def test_camera_info_gives_the_lens_of_raw_and_of_rectified_images(tmp_path):
    lens = {"width": 640, "height": 480, "k": [400, 0, 320, 0, 401, 240, 0, 0, 1], "d": [-0.2, 0.05, 0, 0, 0]}
    lens["p"] = [350, 0, 322, 0, 0, 351, 241, 0, 0, 0, 1, 0]
    topics = {
        "/left/camera_info": [bags.camera_info(0, **lens)] * 2,
        "/right/camera_info": [bags.camera_info(0)],
    }
    with Bag(write_bag(tmp_path, "ros1", topics)) as bag:
        raw = Camera(640, 480, 400, 401, 320, 240, (-0.2, 0.05, 0, 0, 0))
        assert bag_camera(bag, "/left/image_raw/compressed", (640, 480)) == raw
        assert bag_camera(bag, "/left/image_rect", (640, 480)) == Camera(640, 480, 350, 351, 322, 241)
        with pytest.raises(InputError, match="uncalibrated camera"):
            bag_camera(bag, "/right/image_raw", (640, 480))


def test_a_bag_with_no_track_says_why(tmp_path, monkeypatch):
    whole = write_bag(tmp_path, "ros1", {"/pose": poses()})
    (tmp_path / "cut.bag").write_bytes(whole.read_bytes()[:9000])
    (tmp_path / "flight.bag.active").write_bytes(whole.read_bytes())
    unstamped = [bags.pose(0, flight(t), LEVEL) for t in TIMES]
    monkeypatch.setattr(bag_reader, "MAX_MESSAGES", len(TIMES))
    for path, cause in [
        (tmp_path / "cut.bag", "rosbag reindex"),
        (tmp_path / "flight.bag.active", "must end in .bag"),
        (write_bag(tmp_path, "mcap", {"/imu": [bags.imu(1, (0, 0, 0))]}, "a"), r"no odometry.*/imu \(Imu\)"),
        (write_bag(tmp_path, "ros1", {"/pose": unstamped}, "b"), "headers have no stamps"),
        (write_bag(tmp_path, "ros1", {"/pose": poses() * 2}, "c"), "more than the limit of 101 messages"),
    ]:
        with pytest.raises(InputError, match=f"{path.name}: .*{cause}"):
            read_any_track(path)
    monkeypatch.setitem(sys.modules, "rosbags.highlevel", None)
    with pytest.raises(InputError, match="needs the ros extra"):
        read_any_track(whole)
