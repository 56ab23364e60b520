from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sttr_sitl.autonomy.perception.egomotion import Egomotion, integrate
from sttr_sitl.autonomy.perception.settings import CameraSettings
from sttr_sitl.core.stamped import Gyro
from tests.autonomy.perception.motion import attitude, derivative, gyro, position, sensors

MOUNT = CameraSettings(offset_m=(0.3, -0.1, 0.2))
FIXED = MOUNT.body_from_camera()


def degrees_apart(a, b):
    return np.degrees(Rotation.from_matrix(a.T @ b).magnitude())


def after(*readings, mount=MOUNT):
    egomotion = Egomotion(mount)
    return [egomotion.update(each) for each in readings][-1]


@pytest.mark.parametrize(("start", "end"), [(0.2, 0.3), (0.2013, 0.2987), (0.3, 0.2), (0.2011, 0.2019)])
def test_the_integrated_gyro_is_the_true_turn(start, end):
    turn = (attitude(start).inv() * attitude(end)).as_matrix()
    assert degrees_apart(integrate(gyro(0, 1), start, end), turn) < 0.005


def test_a_camera_off_the_centre_has_its_own_position_and_velocity():
    def camera(t):
        return position(t) + attitude(t).apply(MOUNT.offset_m)

    pose = after(sensors(0.3, FIXED), sensors(0.4, FIXED))
    assert degrees_apart(pose.world_from_camera, attitude(0.4).as_matrix() @ FIXED) < 0.001
    assert pose.position == pytest.approx(camera(0.4), abs=0.002)
    assert pose.step.velocity == pytest.approx((camera(0.4) - camera(0.3)) / 0.1, abs=0.001)
    assert np.linalg.norm(pose.step.velocity - derivative(position, 0.35)) > 0.3


@pytest.mark.parametrize("late_s", [-0.03, 0.05])
def test_a_known_clock_offset_is_taken_out(late_s):
    readings = [sensors(t, FIXED, late_s=late_s) for t in (0.2, 0.3, 0.4)]
    turn = FIXED.T @ (attitude(0.3).inv() * attitude(0.4)).as_matrix() @ FIXED
    known = after(*readings, mount=MOUNT.model_copy(update={"clock_offset_s": late_s}))
    assert degrees_apart(known.step.before_from_now, turn) < 0.005
    assert degrees_apart(after(*readings).step.before_from_now, turn) > 0.5


def test_a_gimbal_that_holds_still_in_the_world_has_not_turned():
    pose = after(*(sensors(t, attitude(t).inv().as_matrix() @ FIXED) for t in (0.3, 0.4)))
    assert degrees_apart(pose.step.before_from_now, np.eye(3)) < 0.005


@pytest.mark.parametrize("kept", [slice(0), slice(5), slice(20, None), slice(None, None, 24)])
def test_a_gap_in_the_gyro_gives_no_step(kept):
    now = sensors(0.4, FIXED)
    now = replace(now, gyro=Gyro(now.gyro.times[kept], now.gyro.rates[kept]))
    assert after(sensors(0.3, FIXED), now).step is None
    assert after(sensors(0.3, FIXED), now, sensors(0.5, FIXED), sensors(0.6, FIXED)).step is not None


def test_frames_far_apart_or_at_one_time_give_no_step():
    assert after(sensors(0.3, FIXED), replace(sensors(0.9, FIXED), gyro=gyro(0.3, 0.9))).step is None
    assert after(sensors(0.3, FIXED), sensors(0.3, FIXED)).step is None
