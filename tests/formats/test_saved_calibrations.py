"""Gyroflow's lens profiles, and OpenCV's results as NumPy saves them."""

import json

import numpy as np
import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.formats.calibration import read_calibration

SIZE = (640, 360)
MATRIX = np.array([[410.0, 0, 322], [0, 412, 178], [0, 0, 1]])
COEFFICIENTS = (-0.2, 0.05, 0.001, -0.002, 0.01)
FISHEYE = (0.03, -0.01, 0.002, 0.0)


def profile(folder, coefficients=FISHEYE, **fields):
    lens = {"RMS_error": 0.7, "camera_matrix": MATRIX.tolist(), "distortion_coeffs": coefficients}
    usual = {"camera_model": "HERO9", "calib_dimension": {"w": 640, "h": 360}, "fisheye_params": lens}
    usual |= {"input_horizontal_stretch": 1.0, "distortion_model": None, "digital_lens": None}
    (folder / "a.json").write_text(json.dumps(usual | fields))
    return folder / "a.json"


@pytest.mark.parametrize(
    ("model", "coefficients"),
    [(None, FISHEYE), ("opencv_fisheye", FISHEYE), ("opencv_standard", COEFFICIENTS)],
)
def test_a_gyroflow_profile_gives_its_lens(tmp_path, model, coefficients):
    path = profile(tmp_path, coefficients, distortion_model=model)
    expected = Camera(*SIZE, 410, 412, 322, 178, coefficients, fisheye=coefficients == FISHEYE)
    assert read_calibration(path, SIZE) == expected
    assert read_calibration(path, (1280, 720)).fx == 820


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("distortion_model", "ptlens"),
        ("digital_lens", "gopro_superview"),
        ("input_horizontal_stretch", 1.33),
        ("fisheye_params", {}),
    ],
)
def test_what_gyroflow_alone_can_undo_is_refused_by_name(tmp_path, name, value):
    with pytest.raises(InputError, match=rf"a\.json: {name}: "):
        read_calibration(profile(tmp_path, **{name: value}), SIZE)


@pytest.mark.parametrize(
    "save",
    [
        lambda path: np.savez(path, ret=0.3, mtx=MATRIX, dist=[COEFFICIENTS], rvecs=np.zeros((20, 3, 1))),
        lambda path: np.savez_compressed(
            path, K=np.asfortranarray(MATRIX), D=np.c_[list(COEFFICIENTS)], DIM=SIZE, points=np.zeros(10**6)
        ),
        lambda path: np.savez(path, 0.3, MATRIX, COEFFICIENTS),
    ],
)
def test_numpy_s_archive_gives_its_lens(tmp_path, save):
    save(tmp_path / "a.npz")
    assert read_calibration(tmp_path / "a.npz", SIZE) == Camera(*SIZE, 410, 412, 322, 178, COEFFICIENTS)


def test_one_saved_matrix_is_a_lens_with_no_distortion(tmp_path):
    np.save(tmp_path / "a.npy", MATRIX)
    assert read_calibration(tmp_path / "a.npy", SIZE) == Camera(*SIZE, 410, 412, 322, 178)


class Marker:
    """Makes a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_a_pickle_is_never_loaded(tmp_path):
    pickled = np.array([Marker(tmp_path / "loaded")], object)
    np.savez(tmp_path / "a.npz", mtx=MATRIX, dist=COEFFICIENTS, rvecs=pickled)
    assert read_calibration(tmp_path / "a.npz", SIZE).distortion == COEFFICIENTS
    np.savez(tmp_path / "b.npz", mtx=MATRIX, dist=pickled)
    with pytest.raises(InputError, match=r"b\.npz: dist: 'pickled"):
        read_calibration(tmp_path / "b.npz", SIZE)
    assert not (tmp_path / "loaded").exists()


def test_a_cut_archive_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", mtx=MATRIX)
    (tmp_path / "a.npz").write_bytes((tmp_path / "a.npz").read_bytes()[:100])
    with pytest.raises(InputError, match=r"a\.npz: .*damaged"):
        read_calibration(tmp_path / "a.npz", SIZE)
