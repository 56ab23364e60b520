import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sttr_sitl.sim.gazebo.bridge.relays import compass_reading
from sttr_sitl.sim.gazebo.relays import earth_field
from sttr_sitl.sim.gazebo.sdf import Timing


def test_px4_reads_the_same_field_at_every_attitude():
    field = (0.05, 0.2, -0.42)
    for attitude in Rotation.from_quat(np.random.default_rng(0).normal(size=(50, 4))):
        x, y, z = compass_reading(field, np.roll(attitude.as_quat(), 1))
        forward, right, down = -y, -x, z  # as PX4's gz_bridge reads it
        assert attitude.apply([forward, -right, -down]) == pytest.approx(field)


def test_the_field_is_the_same_on_both_sides_of_the_date_line():
    assert earth_field((0, 180, 0)) == pytest.approx(earth_field((0, 179.999, 0)), abs=1e-4)


@pytest.mark.parametrize("rate_hz", range(5, 61))
def test_every_camera_period_is_whole_steps_and_never_short(rate_hz):
    timing = Timing.for_rate(rate_hz)
    assert 0 <= timing.period_ns - 1e9 / rate_hz < 1e6 and timing.period_ns % 1_000_000 == 0
    assert timing.period_ns % timing.pose_period_ns == timing.pose_period_ns % timing.step_ns == 0
    assert 2_500_000 <= timing.step_ns <= 4_000_000 and timing.period_ns >= 2 * timing.pose_period_ns
