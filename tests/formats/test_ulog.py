"""flight.ulg is PX4's log of a take-off and the start of a figure of eight in Gazebo, trimmed and thinned."""

from pathlib import Path

import numpy as np
import pytest
from pyulog import ULog

from sttr_sitl.autonomy.perception.egomotion import integrate
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.ulog import Px4Log, read_ulog_track
from sttr_sitl.scenario.target import TargetSettings
from sttr_sitl.sim.paths import target_path

FLIGHT = Path(__file__).with_name("flight.ulg")
ORIGIN = (47.397742, 8.545594, 0.0)
GAZEBO = {
    17.9: [13.988, 0.035, 2.039, -0.012, 0.039, 2.708],
    25.9: [6.265, 5.117, 11.933, -4.136, -2.717, -0.142],
    29.9: [-10.315, -6.489, 9.15, -3.048, 0.196, -0.837],
}
"""The simulator's own position and velocity. The vehicle took off from (14, 0, 0.13)."""


def at(times, values, t):
    return np.array([np.interp(t, times, column) for column in values.T])


def edited(tmp_path, topic, **changes):
    log = ULog(str(FLIGHT))
    data = log.get_dataset(topic).data
    for field, change in changes.items():
        data[field] = np.asarray(change(data)).astype(data[field].dtype)
    log.write_ulog(str(tmp_path / "edited.ulg"))
    return tmp_path / "edited.ulg"


def test_the_track_about_an_origin_is_where_gazebo_had_the_vehicle():
    track = Px4Log(FLIGHT).track(ORIGIN)
    for t, state in GAZEBO.items():
        assert at(track.times, np.hstack([track.positions, track.velocities]), t) == pytest.approx(
            state, abs=0.1
        )


def test_the_body_s_up_axis_is_along_its_thrust():
    log = Px4Log(FLIGHT)
    track, (times, attitudes) = log.track(), log.attitudes()
    thrust = at(track.times, np.gradient(track.velocities, track.times, axis=0), times).T + np.array(
        [0, 0, 9.8]
    )
    up = attitudes.apply([0, 0, 1])
    assert np.degrees(np.arccos(up[:, 2]).max()) > 15
    off = np.arccos((up * thrust).sum(axis=1) / np.linalg.norm(thrust, axis=1))
    assert np.degrees(np.median(off)) < 5  # the rotors' drag leans it by a few degrees


def test_the_gyro_turns_as_the_attitude_does():
    log = Px4Log(FLIGHT)
    times, attitudes = log.attitudes()
    for first in range(1, len(times) - 12, 10):
        turn = (attitudes[first].inv() * attitudes[first + 10]).as_matrix()
        assert integrate(log.gyro(), times[first], times[first + 10]) == pytest.approx(turn, abs=0.01)


def test_a_target_flies_the_logged_track():
    positions = target_path(TargetSettings(path="track", file=FLIGHT), 0).positions(np.arange(0, 20, 0.01))
    for state in GAZEBO.values():
        assert np.linalg.norm(positions - np.subtract(state[:3], (14, 0, 0.13)), axis=1).min() < 0.25


def test_a_log_is_known_without_its_ending(tmp_path):
    (path := tmp_path / "download (1)").write_bytes(FLIGHT.read_bytes())
    renamed, named = (target_path(TargetSettings(path="track", file=each), 0) for each in (path, FLIGHT))
    assert np.array_equal(renamed.positions(np.arange(9.0)), named.positions(np.arange(9.0)))


def test_heights_count_from_the_ground_although_the_estimate_had_drifted(tmp_path):
    drifted = edited(tmp_path, "vehicle_local_position", z=lambda data: data["z"] + 4)
    assert read_ulog_track(drifted).positions == pytest.approx(read_ulog_track(FLIGHT).positions, abs=1e-5)


def test_invalid_and_stray_samples_are_left_out(tmp_path):
    path = edited(
        tmp_path,
        "vehicle_local_position",
        xy_valid=lambda data: data["timestamp"] > 20e6,
        x=lambda data: np.where(np.arange(len(data["x"])) == 100, np.nan, data["x"]),
        timestamp_sample=lambda data: data["timestamp"] + (np.arange(len(data["x"])) == 120) * 1e15,
    )
    track = read_ulog_track(path)
    assert track.times[0] > 20 and track.times[-1] < 31 and np.isfinite(track.positions).all()


def test_utc_comes_from_the_gps(tmp_path):
    path = edited(
        tmp_path, "vehicle_gps_position", time_utc_usec=lambda data: data["timestamp"] + 17 * 10**14
    )
    assert Px4Log(path).boot_utc_s() == 1.7e9
    with pytest.raises(InputError, match="no UTC time"):
        Px4Log(FLIGHT).boot_utc_s()


def test_a_log_cut_off_by_a_power_loss_gives_what_it_has(tmp_path):
    (path := tmp_path / "cut.ulg").write_bytes(FLIGHT.read_bytes()[:-30_001])
    cut, whole = read_ulog_track(path), read_ulog_track(FLIGHT)
    assert 100 < len(cut.times) < len(whole.times)
    assert np.array_equal(cut.positions, whole.positions[: len(cut.times)])


def test_a_log_with_no_track_says_why(tmp_path):
    (tmp_path / "text.ulg").write_text("t,px,py,pz\n" * 5)
    (tmp_path / "bare.ulg").write_bytes(FLIGHT.read_bytes()[:2000])
    for path, cause in [
        (tmp_path / "absent.ulg", "No such file"),
        (tmp_path / "text.ulg", "not a ULog"),
        (tmp_path / "bare.ulg", "it has no vehicle_local_position"),
        (edited(tmp_path, "vehicle_local_position", xy_valid=lambda data: 0 * data["x"]), "xy_valid"),
    ]:
        with pytest.raises(InputError, match=f"{path.name}: .*{cause}"):
            read_ulog_track(path)


def test_a_flown_track_knows_where_on_earth_it_is(tmp_path):
    track = read_ulog_track(FLIGHT).about(ORIGIN)
    for t, state in GAZEBO.items():
        assert at(track.times, track.positions, t)[:2] == pytest.approx(state[:2], abs=0.2)
    indoors = edited(tmp_path, "vehicle_local_position", xy_global=lambda data: 0 * data["xy_global"])
    assert read_ulog_track(indoors).origin_deg is None
