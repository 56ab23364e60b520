"""What real PX4 logs hold, in logs of a flight that is known in closed form."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from sttr_sitl.core.errors import InputError
from sttr_sitl.formats import ulog
from sttr_sitl.formats.ulog import Px4Log, read_ulog_track
from tests.formats.flights import TIMES, flight, local_position, reset, write_ulog

BOOTED = TIMES + 30
POSITION = "vehicle_local_position"
quick = settings(max_examples=40, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
steps = st.tuples(*[st.floats(-50, 50)] * 3)


def topic(**fields):
    return local_position(BOOTED, flight(TIMES), **fields)


@pytest.fixture
def read(tmp_path):
    return lambda *topics: read_ulog_track(write_ulog(tmp_path / "flight.ulg", topics))


@quick
@given(st.dictionaries(st.integers(1, 100), steps, max_size=5), st.sampled_from([0, 254]))
def test_no_reset_is_motion(read, resets, first_count):
    fields = topic(xy_reset_counter=BOOTED * 0 + first_count)
    for row, step in sorted(resets.items()):
        reset(fields, BOOTED[row] - 0.01, *step)
    assert read((POSITION, fields)).positions == pytest.approx(flight(TIMES), abs=1e-3)


def test_two_resets_between_samples_are_measured_against_the_velocity(read, caplog):
    fields = reset(reset(topic(), 40.05, 20, 0, 3), 40.1, 0, -6, 1)
    assert read((POSITION, fields)).positions == pytest.approx(flight(TIMES), abs=0.01)
    assert "position by 20.9 m at 40.20 s, height by 4 m at 40.20 s" in caplog.text


@pytest.mark.parametrize("undoes_drift", [False, True])
def test_a_reset_while_the_fix_was_lost_is_taken_out_only_if_it_left_a_step(read, undoes_drift):
    valid = (BOOTED < 40) | (BOOTED > 43)
    fields = reset(topic(xy_valid=valid), 42.9, 9, 0, 0)
    fields["x"] -= 9 * undoes_drift * (BOOTED > 40)
    assert read((POSITION, fields)).positions == pytest.approx(flight(TIMES)[valid], abs=1e-3)


def test_heights_count_from_the_ground_although_the_fix_came_in_the_air(read):
    fields = topic(xy_valid=TIMES > 8)
    fields["z"] = fields["z"] - 7
    landed = {"timestamp": BOOTED[::5] * 1e6, "landed": TIMES[::5] < 2}
    track = read((POSITION, fields), ("vehicle_land_detected", landed))
    assert track.positions == pytest.approx(flight(TIMES)[TIMES > 8], abs=1e-3)


def test_the_first_instance_with_a_fix_is_used(read):
    elsewhere = local_position(BOOTED, flight(TIMES) + 50)
    track = read((POSITION, elsewhere | {"xy_valid": 0 * TIMES}), (POSITION, topic()), (POSITION, elsewhere))
    assert track.positions == pytest.approx(flight(TIMES), abs=1e-3)


def test_velocities_that_are_not_valid_are_differenced(read):
    track = read((POSITION, topic(vx=TIMES * 0 + 9, v_xy_valid=TIMES * 0)))
    assert track.velocities == pytest.approx(np.gradient(flight(TIMES), TIMES, axis=0), abs=1e-3)


@pytest.mark.parametrize("counts", [1, 2])
def test_a_heading_reset_is_not_a_turn(tmp_path, counts):
    after, jump = TIMES >= 10, Rotation.from_euler("Z", 20, degrees=True)
    tilted = Rotation.from_euler("ZYX", (0.5, 0.2, 0.1))
    q = np.where(after[:, None], *(each.as_quat(scalar_first=True) for each in (jump * tilted, tilted)))
    latest = np.tile((jump ** (1 / counts)).as_quat(scalar_first=True), (len(q), 1))
    fields = {
        "timestamp": BOOTED * 1e6,
        "q": q,
        "delta_q_reset": latest,
        "quat_reset_counter": after * counts,
    }
    log = Px4Log(write_ulog(tmp_path / "a.ulg", [("vehicle_attitude", fields)]))
    logged = log.attitudes(None)[1]
    for anchor_s, row in ((31, 0), (45, -1)):
        assert (log.attitudes(anchor_s)[1] * logged[row].inv()).magnitude().max() < 1e-6
    assert list(map(str, log.attitude_resets())) == ["heading by 20° at 40.00 s"]


@quick
@given(st.integers(0, 6000), st.sampled_from([b"", bytes(300), b"\xff" * 300]))
def test_a_log_cut_anywhere_gives_its_start_or_an_input_error(tmp_path, size, tail):
    path = write_ulog(tmp_path / "cut.ulg", [(POSITION, topic())])
    path.write_bytes(path.read_bytes()[:size] + tail)
    try:
        track = read_ulog_track(path)
    except InputError as error:
        assert "cut.ulg" in str(error) and size < 600
    else:
        whole = len(track.times) - 1  # The last message may end in the tail's bytes.
        assert track.positions[:whole] == pytest.approx(flight(TIMES)[:whole], abs=1e-3)


def test_a_cut_and_a_dropout_are_noted(tmp_path, caplog):
    path = write_ulog(tmp_path / "cut.ulg", [(POSITION, topic())])
    read_ulog_track(path)
    assert not caplog.text
    path.write_bytes(path.read_bytes() + b"\x02\0O\xdc\x05" + b"\x30\0D\0\0")
    read_ulog_track(path)
    assert "cut off, as by a power loss" in caplog.text and "dropouts of up to 1.5 s" in caplog.text


def test_a_log_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.ulg").open("wb") as file:
        file.truncate(ulog.MAX_BYTES + 1)  # sparse
    with pytest.raises(InputError, match="limit of 2000 MB"):
        read_ulog_track(tmp_path / "huge.ulg")
