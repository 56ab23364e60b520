"""A frame that is drawn as a band must give the pixels of the whole frame."""

from contextlib import closing
from pathlib import Path

import cv2
import numpy as np
import pytest

from sttr_sitl.autonomy.perception.camera_settings import CameraSettings
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.band_frame import band_round
from sttr_sitl.sim.builtin.renderer import Renderer
from sttr_sitl.sim.optics import Optics
from sttr_sitl.sim.shutter import CameraErrors
from tests.core.geometry.lenses import WIDE_FISHEYE

HEIGHT = 203  # which ends in part of a strip
CAMERA = Camera.ideal(70, HEIGHT, 1.0)
PICTURE = np.random.default_rng(0).integers(0, 256, (HEIGHT, 70, 3), np.uint8)


def optics(camera=CAMERA, noise=1.5, errors=None):
    return Optics(camera, CameraSettings(noise=noise), np.random.default_rng(1), errors)


@pytest.mark.parametrize(("row", "width_px"), [(0, 10), (100, 10), (202, 10), (100, 500)])
def test_any_rows_are_those_that_opencv_decodes_from_the_whole_frame(row, width_px):
    whole = cv2.imdecode(np.frombuffer(optics().expose(0, PICTURE).jpeg, np.uint8), cv2.IMREAD_COLOR_RGB)
    band = band_round(row, width_px, HEIGHT)
    edges = [max(edge + off, 0) for edge in (0, band.start, band.stop, HEIGHT) for off in (-1, 0, 1)]
    for top in edges:
        for bottom in edges:
            frame = optics().expose_band(0, PICTURE.__getitem__, band)
            assert np.array_equal(frame.rows(top, bottom), whole[top:bottom])
    assert np.array_equal(frame.image, whole)


def test_a_window_round_the_target_draws_no_more_than_the_band():
    drawn = []
    frame = optics().expose_band(
        0, lambda rows: drawn.append(rows) or PICTURE[rows], band_round(100, 20, HEIGHT)
    )
    frame.rows(100 - 48, 100 + 48)
    assert drawn == [slice(48, 160)]


def test_a_camera_that_mixes_rows_or_has_no_noise_takes_no_bands():
    assert optics().takes_bands
    for other in (
        optics(WIDE_FISHEYE),
        optics(noise=0),
        optics(errors=CameraErrors(readout_s=0.01)),
        optics(errors=CameraErrors(exposure_s=0.01)),
    ):
        assert not other.takes_bands


def test_rows_are_rendered_as_in_the_whole_picture():
    scenario = load_scenario("figure-eight", ["camera.width=160", "camera.height=128"])
    layout, rng = make_layout(scenario, onboard_config(scenario), Path()), np.random.default_rng(0)
    with closing(Renderer(layout.scenery, [layout.pads[0].visuals()], layout.pinhole)) as renderer:
        eye, view = np.array([0.0, 0.0, 12.0]), scenario.camera.body_from_camera()
        renderer.place(eye + np.array([[3.0, 0, 0]]), np.eye(4)[:1])
        whole = renderer.render(eye, view)
        for top in rng.integers(0, 112, 260).tolist():  # more than the stencil has values
            assert np.array_equal(renderer.render(eye, view, slice(top, top + 16)), whole[top : top + 16])
        assert np.array_equal(renderer.render(eye, view), whole)
