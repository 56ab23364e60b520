"""Pixels come from OpenCV's projection, and the answers from the positions alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sttr_sitl.autonomy.perception.pipeline import Perception
from sttr_sitl.autonomy.perception.settings import CameraSettings, PerceptionSettings
from sttr_sitl.core.stamped import Detection, Sighting
from tests.autonomy.perception.motion import attitude, derivative, position, sensors
from tests.core.geometry.lenses import IDEAL, LENSES, opencv_pixels

MOUNTS = {"level": (0, 0, 0), "down": (0, 20, 0), "askew": (-15, 8, 25), "upside-down": (0, 5, 180)}
OFFSET = (0.14, 0.03, -0.05)


def crossing(t):
    """10 m away, and passing at about 45°/s."""
    return np.array([11.0, -2, 9]) + np.array([0.0, 8, 1]) * t


def bearing(t, target, pace, offset):
    towards = target(t) - position(t, pace) - attitude(t).apply(offset)
    return towards / np.linalg.norm(towards)


def measured(
    camera, angles=(0, 0, 0), target=crossing, pace=1.0, offset=OFFSET, rate_from="flow", late_s=0.0
):
    """The measurement at 0.4 s."""
    optical = np.column_stack([(0, -1, 0), (0, 0, -1), (1, 0, 0)])
    body_from_camera = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix() @ optical
    mount = CameraSettings(offset_m=offset, clock_offset_s=late_s)
    perception, before = Perception("a", camera, mount, PerceptionSettings(rate_from=rate_from), None), None
    for t in (0.2, 0.3, 0.4):
        direction = body_from_camera.T @ attitude(t).inv().apply(bearing(t, target, pace, offset))
        pixel = opencv_pixels(camera, direction)[0]
        sighting = Sighting(
            Detection(*pixel, 20, 8, 0.9), 0.5, None if before is None else pixel - before, 0.2
        )
        readings = replace(sensors(t, body_from_camera, pace, late_s), sighting=sighting)
        percept, before = perception.process(readings, None), pixel
    return percept.measurement


def degrees(vector):
    return np.degrees(np.linalg.norm(vector))


@pytest.mark.parametrize("lens", LENSES)
def test_a_camera_that_only_turns_gives_no_rate(lens):
    still = {"target": lambda _: crossing(0.4), "pace": 0.0, "offset": (0, 0, 0)}
    assert degrees(measured(LENSES[lens], MOUNTS["askew"], **still).rate) < 0.05
    assert degrees(measured(LENSES[lens], MOUNTS["askew"], **still, rate_from="flow-without-gyro").rate) > 20


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize("lens", LENSES)
def test_every_lens_and_mount_gives_the_true_bearing_and_rate(lens, mount):
    measurement = measured(LENSES[lens], MOUNTS[mount])
    before, now = (bearing(t, crossing, 1.0, OFFSET) for t in (0.3, 0.4))
    assert degrees(measurement.bearing - now) < 0.001
    assert degrees(measurement.rate - (now - before) / 0.1) < 0.05


@pytest.mark.parametrize("rate_from", ["flow", "boxes"])
@pytest.mark.parametrize("late_s", [0.0, 0.04])
def test_the_rate_is_the_derivative_at_the_time_that_it_claims(rate_from, late_s):
    measurement = measured(IDEAL, offset=(0, 0, 0), rate_from=rate_from, late_s=late_s)
    then = measurement.t - measurement.rate_age_s
    rate = derivative(lambda t: bearing(t, crossing, 1.0, (0, 0, 0)), then)
    assert degrees(rate) > 40
    assert degrees(measurement.rate - rate) < 0.1
    assert measurement.velocity == pytest.approx(derivative(position, then), abs=1e-6)


def test_no_rate_is_given_when_none_is_asked_for():
    assert measured(IDEAL, rate_from="none").rate is None
