"""The camera's own turn, which a mount error leaves in the rate of a target that stands still."""

import numpy as np

from sttr_sitl.autonomy.perception.egomotion import CameraPose, CameraStep
from sttr_sitl.autonomy.self_calibration.belief import Belief
from sttr_sitl.autonomy.self_calibration.rate_leak import without_leak
from sttr_sitl.autonomy.self_calibration.states import MOUNT, PER_OBSERVER
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA, from_rotvec, unit
from sttr_sitl.core.stamped import Measurement


def test_a_known_mount_error_leaves_no_rate_on_a_still_target():
    dt = 0.1
    mount = np.radians([-1.0, -1.5, 2.0])
    bearing = unit(np.array([1.0, 0.3, -0.2]))
    stated_now = BODY_FROM_FORWARD_CAMERA
    stated_before = from_rotvec(np.array([0.06, -0.08, 0.03])) @ stated_now
    ray_now, ray_before = (bearing @ stated @ from_rotvec(mount) for stated in (stated_now, stated_before))
    rate = (stated_now @ ray_now - stated_before @ ray_before) / dt

    still = np.zeros(3)
    pose = CameraPose(0.0, still, still, stated_now, CameraStep(dt, stated_before.T @ stated_now, still))
    mean = np.zeros(PER_OBSERVER + 1)
    mean[MOUNT] = mount
    measured = Measurement(0.0, "obs0", still, still, bearing, rate=rate)
    corrected = without_leak(measured, pose, Belief(0, mean, np.eye(len(mean))))
    assert np.linalg.norm(rate) > 0.01
    assert np.linalg.norm(corrected.rate) < 0.1 * np.linalg.norm(rate)
