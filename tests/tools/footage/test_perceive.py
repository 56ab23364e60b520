import re

import av
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sttr_sitl.formats.logs import read_measurements
from tests.tools.footage import scene
from tests.tools.footage.scene import (
    FRAMES,
    left,
    mark,
    pixel,
    right,
    write_logs,
    write_pictures,
    write_video,
)


@pytest.fixture(scope="module")
def one(tmp_path_factory):
    return write_pictures(tmp_path_factory.mktemp("footage") / "one", lambda _: [left])


@pytest.fixture
def perceive(cli, tmp_path):
    def run(source, *options, **logs):
        files = write_logs(tmp_path, **logs)
        return cli("perceive", source, *files, *scene.SETTINGS, "--out", tmp_path / "out", *options)

    return run


def frames_on(drone, tmp_path, late_s=0.0):
    """The frames that were measured, having checked that each gives the true bearing and rate of `drone`."""
    measurements = read_measurements(tmp_path / "out" / "measurements.csv").measurements
    for each in measurements:
        now, before = (scene.bearing(drone, each.t - late_s - age) for age in (0, 2 * each.rate_age_s))
        assert np.degrees(np.linalg.norm(each.bearing - now)) < 0.05
        if each.rate is not None:
            assert np.degrees(np.linalg.norm(each.rate - (now - before) / (2 * each.rate_age_s))) < 0.8
    assert sum(each.rate is not None for each in measurements) > len(measurements) / 2
    return [round((each.t - late_s) * 10) for each in measurements]


def test_a_folder_gives_true_bearings_and_a_video_with_the_target_boxed(perceive, one, tmp_path):
    assert perceive(one, "--fps", 10)[0] == 0
    assert frames_on(left, tmp_path) == list(range(1, FRAMES))
    with av.open(str(tmp_path / "out" / "annotated.mp4")) as video:
        shots = list(video.decode(video=0))
    assert [shot.time for shot in shots] == pytest.approx(np.arange(FRAMES) / 10)
    image = shots[7].to_ndarray(format="rgb24").astype(int)
    v, u = np.nonzero(image[..., 1] - image[..., 0] > 50)
    assert (u.mean(), v.mean()) == pytest.approx(scene.pixel(left, 0.7).tolist(), abs=2)


@pytest.mark.parametrize("turned", [False, True])
def test_a_video_keeps_its_own_times_over_dropped_frames(perceive, tmp_path, turned):
    video = write_video(tmp_path / "my flight: 1.mp4", [0, 1, 2, 3, 5, 6, 7], turned)
    assert perceive(video, "--set", "camera.clock_offset_s=812.5", late_s=812.5)[0] == 0
    assert frames_on(left, tmp_path, 812.5) == [1, 2, 3, 5, 6, 7]


def test_times_may_be_epoch_seconds_from_a_spreadsheet(perceive, one, tmp_path):
    rows = [f"{frame};{1.7e9 + frame / 10:.1f}".replace(".", ",") for frame in range(FRAMES)]
    (tmp_path / "times.csv").write_text("\r\n".join(["Frame;t (s)", *rows]), encoding="utf-16")
    assert perceive(one, "--times", tmp_path / "times.csv", late_s=1.7e9)[0] == 0
    assert frames_on(left, tmp_path, 1.7e9) == list(range(1, FRAMES))


def test_a_mount_is_one_setting_or_a_log(perceive, one, tmp_path):
    down = Rotation.from_euler("Y", 25, degrees=True)
    assert perceive(one, "--fps", 10, "--set", "camera.pitch_down_deg=25", body=down)[0] == 0
    assert len(frames_on(left, tmp_path)) == FRAMES - 1
    (tmp_path / "out").rename(tmp_path / "pitched")
    (tmp_path / "mount.csv").write_text("t,mount_roll_deg,mount_pitch_down_deg,mount_yaw_deg\n0,180,25,90\n")
    askew = Rotation.from_euler("Z", 90, degrees=True) * down * Rotation.from_euler("X", 180, degrees=True)
    assert perceive(one, "--fps", 10, "--log", tmp_path / "mount.csv", body=askew)[0] == 0
    assert len(frames_on(left, tmp_path)) == FRAMES - 1


@pytest.mark.parametrize("drone", [left, right])
def test_of_two_drones_it_asks_and_then_follows_the_marked_one(perceive, tmp_path, drone):
    two = write_pictures(tmp_path / "two", lambda _: [left, right])
    status, said = perceive(two, "--fps", 10)
    offered = np.array(re.findall(r"--target 1,(\d+),(\d+)", said), float)
    assert status == 2 and np.abs(offered - pixel(drone, 0.1)).max(axis=1).min() < 1
    assert not list((tmp_path / "out").iterdir())
    assert perceive(two, "--fps", 10, mark(drone, 2))[0] == 0
    assert frames_on(drone, tmp_path) == list(range(2, FRAMES))


def test_a_hidden_target_is_found_again_and_never_swapped(perceive, tmp_path):
    hidden = {*range(4, 12), *range(18, 52)}
    two = write_pictures(tmp_path / "two", lambda frame: [right] + [left] * (frame not in hidden), 58)
    assert perceive(two, "--fps", 10, mark(left, 0), mark(left, 55))[0] == 0
    assert set(frames_on(left, tmp_path)) - {13, 14, 15} == {0, 1, 2, 3, 16, 17, 55, 56, 57}


def test_frames_after_the_log_s_end_get_no_row(perceive, one, tmp_path):
    status, said = perceive(one, "--fps", 10, end_s=0.45)
    assert status == 0 and "2 frames have no pose" in said
    log = read_measurements(tmp_path / "out" / "measurements.csv")
    assert log.times[-1] == pytest.approx(0.9)
    assert [each.t for each in log.measurements if each.rate is not None] == pytest.approx(
        [0.2, 0.3, 0.4, 0.5]
    )


def test_one_log_may_hold_the_pose_and_the_gyro_in_rows_of_their_own(cli, one, tmp_path):
    calibration = write_logs(tmp_path)[:2]
    pose, gyro = ((tmp_path / name).read_text().splitlines()[1:] for name in ("pose.csv", "gyro.csv"))
    rows = [row + ",,," for row in pose] + [row.replace(",", "," * 11, 1) for row in gyro]
    (tmp_path / "both.csv").write_text("\n".join(["t,px,py,pz,vx,vy,vz,qw,qx,qy,qz,wx,wy,wz", *rows, ""]))
    options = "--log", tmp_path / "both.csv", "--fps=10", "--out", tmp_path / "out"
    assert cli("perceive", one, *calibration, *scene.SETTINGS, *options)[0] == 0
    assert frames_on(left, tmp_path) == list(range(1, FRAMES))


def test_a_log_on_another_clock_and_a_mark_past_the_end_are_pointed_out(perceive, one, tmp_path, caplog):
    (mount := tmp_path / "mount.csv").write_text(
        "t,mount_yaw (deg),mount_pitch_down (deg),mount_roll (deg)\n900,0,0,0\n901,0,0,0\n"
    )
    status, said = perceive(one, "--fps", 10, "--log", mount, mark(left, 0), "--target=99,1,1")
    assert status == 0 and f"there is no frame 99. The last is {FRAMES - 1}" in said
    assert "mount.csv has the mount from 900.00 to 901.00 s" in caplog.text


def test_results_are_never_overwritten(perceive, one, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "annotated.mp4").write_text("mine")
    assert perceive(one, "--fps", 10)[0] == 2
    assert [(path.name, path.read_text()) for path in (tmp_path / "out").iterdir()] == [
        ("annotated.mp4", "mine")
    ]


@pytest.mark.parametrize(
    ("options", "logs", "cause"),
    [
        ([], {}, "Give --times or --fps"),
        (["--fps=0"], {}, "--fps 0"),
        (["--fps=10", "--target=1,2"], {}, "write three numbers"),
        (["--fps=10", "--target=0,400,10"], {}, "outside the frame of 320 × 240"),
        (["--fps=10", "--utc"], {}, "act on a ULog"),
        (["--fps=10"], {"late_s": 100.0}, "the logs from 99.79"),
        (["--fps=10"], {"rates": np.degrees}, "does not turn as the attitude"),
        (["--fps=10"], {"rates": lambda rates: rates * (1, -1, -1)}, "does not turn as the attitude"),
        (["--fps=10", "--log=pose.csv"], {}, "gives too"),
        (["--times=gyro.csv"], {}, "has 12 pictures"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(perceive, one, tmp_path, monkeypatch, options, logs, cause):
    monkeypatch.chdir(tmp_path)
    status, said = perceive(one, *options, **logs)
    assert status == 2 and cause in said
    assert not list(tmp_path.glob("out/*"))


def test_what_is_not_footage_is_named(perceive, tmp_path):
    broken = write_pictures(tmp_path / "broken", lambda _: [left], 1)
    (broken / "shot0.png").write_bytes(b"")
    (tmp_path / "text.mp4").write_text("hello")
    for source, cause in [
        (broken, "broken: none of its frames can be read"),
        (tmp_path / "text.mp4", "text.mp4: not a video"),
        (tmp_path / "absent.mp4", "no such file or folder"),
        (tmp_path, "holds no pictures"),
    ]:
        status, said = perceive(source, "--fps", 10)
        assert status == 2 and cause in said
