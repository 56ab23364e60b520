"""A flight from pixels, through a distorted lens on a gimbal, and `perceive` on the files that it leaves."""

import numpy as np
import pytest

from sttr_sitl.formats.logs import read_measurements, read_truth
from tests.formats.test_ulog import GAZEBO, ORIGIN, at, edited
from tests.tools.footage import scene

FISHEYE = """\
cam0:
  camera_model: pinhole
  intrinsics: [410.0, 404.0, 341.0, 222.0]
  distortion_model: equidistant
  distortion_coeffs: [-0.03, 0.012, -0.004, 0.0005]
  resolution: [640, 480]
"""


def degrees(vectors):
    return np.degrees(np.linalg.norm(vectors, axis=1))


def test_a_flight_s_frames_and_logs_give_its_bearings_back(cli, tmp_path):
    run, lens = tmp_path / "run", tmp_path / "lens.yaml"
    lens.write_text(FISHEYE)
    changes = (
        "duration_s=3",
        f"camera.calibration={lens}",
        "camera.mount=gimbal",
        "camera.clock_offset_s=0.02",
    )
    assert cli("run", *(f"--set={change}" for change in changes), "--out", run)[0] in (0, 1)
    lens.unlink()
    for name in ("obs0", "obs1"):
        assert cli("perceive", run, "--observer", name, "--out", tmp_path / name)[0] == 0

    flown = [
        each for each in read_measurements(run / "measurements.csv").measurements if each.observer == "obs0"
    ]
    again = {each.t: each for each in read_measurements(tmp_path / "obs0/measurements.csv").measurements}
    pairs = [(each, again[each.t]) for each in flown if each.t in again]
    assert len(pairs) >= 0.95 * len(flown) > 20
    bearings = degrees([a.bearing - b.bearing for a, b in pairs])
    rates = degrees([a.rate - b.rate for a, b in pairs if a.rate is not None and b.rate is not None])
    # They are equal once the detector's window, which here starts at a mark, has fallen into step.
    # Until then they differ by the detector's noise. A pixel is 0.14°.
    assert np.median(bearings) < 0.05 and bearings.max() < 0.5
    assert np.median(rates) < 0.2 and len(rates) > 0.8 * len(pairs)
    assert np.array([b.position for _, b in pairs]) == pytest.approx(np.array([a.position for a, _ in pairs]))

    joined, estimates = tmp_path / "joined.csv", tmp_path / "estimates.csv"
    joined.write_text(
        "".join((tmp_path / name / "measurements.csv").read_text() for name in ("obs0", "obs1"))
    )
    assert cli("estimate", joined, "--set=estimator.name=range-aware", "--out", estimates)[0] == 0
    truth = read_truth(run / "truth.csv")
    t, *position = np.loadtxt(estimates, delimiter=",", skiprows=1, usecols=(0, 2, 3, 4))[-1]
    assert position == pytest.approx(at(truth.times, truth.positions, t), abs=0.6)

    status, said = cli("perceive", run, "--out", tmp_path / "nobody")
    assert status == 2 and "--observer: obs0, obs1, obs2" in said


def test_a_ulog_gives_the_pose_about_an_origin_and_on_utc(cli, tmp_path):
    ulog = edited(
        tmp_path, "vehicle_gps_position", time_utc_usec=lambda data: data["timestamp"] + 17 * 10**14
    )
    (tmp_path / "lens.yaml").write_text(scene.CALIBRATION)
    pictures = scene.write_pictures(tmp_path / "frames", lambda _: [], 2)
    files = pictures, "--calibration", tmp_path / "lens.yaml", "--log", ulog, "--out", tmp_path / "out"
    options = "--fps=10", "--set=camera.clock_offset_s=25.9", "--utc", "--origin={},{},{}".format(*ORIGIN)
    status, said = cli("perceive", *files, *options)
    assert status == 0 and "never found" in said
    first = read_measurements(tmp_path / "out" / "measurements.csv").misses[0]
    assert first.t == pytest.approx(1.7e9 + 25.9, abs=1e-5)
    assert [*first.position, *first.velocity] == pytest.approx(GAZEBO[25.9], abs=0.2)
