"""A track's answer to a box that is suddenly much wider, with a stand-in for the detector."""

import numpy as np
import pytest

from sttr_sitl.autonomy.perception.association import Expected, Priors
from sttr_sitl.autonomy.perception.networks import Networks
from sttr_sitl.autonomy.perception.pipeline import Perception
from sttr_sitl.autonomy.perception.settings import CameraSettings, PerceptionSettings
from sttr_sitl.core.stamped import Detection, Gyro, Odometry, Sensors
from sttr_sitl.sim.optics import Optics

MOUNT = CameraSettings(offset_m=(0, 0, 0), pitch_down_deg=0)
CAMERA = MOUNT.model()


class InTheMiddle:
    width = 0

    def detect(self, image):
        height, width = image.shape[:2]
        return [Detection((width - 1) / 2, (height - 1) / 2, self.width, 10, 0.9)] if height == width else []


@pytest.mark.parametrize(("trusted", "left_out"), [(True, [6, 7, 8, 9]), (False, [6, 8])])
def test_it_is_left_out_while_an_estimate_carries_the_track_and_else_a_frame_at_a_time(trusted, left_out):
    detector, settings = InTheMiddle(), PerceptionSettings(rate_from="none")
    perception = Perception("obs0", CAMERA, MOUNT, settings, Networks(detector, None))
    optics, missed = Optics(CAMERA, MOUNT, np.random.default_rng(0)), []
    for step in range(10):
        priors = Priors(Expected.of(np.array([10.0, 0, 0]), 0.5, 0.58), trusted or step == 0)
        t, detector.width = step / 10, 22 if step < 6 else 36
        gyro = Gyro(t - 0.01 * np.arange(10)[::-1], np.zeros((10, 3)))
        frame = optics.expose(t, np.full((CAMERA.height, CAMERA.width, 3), 128, np.uint8))
        sensors = Sensors(
            t, Odometry(t, np.zeros(3), np.zeros(3), np.eye(3)), gyro, MOUNT.body_from_camera(), frame
        )
        if perception.process(sensors, lambda _, priors=priors: priors).measurement is None and step > 0:
            missed.append(step)
    assert missed == left_out
