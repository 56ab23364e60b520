from dataclasses import replace

import cv2
import numpy as np
import pytest

from sttr_sitl.autonomy.perception.settings import CameraSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.formats.calibration import read_calibration
from tests.core.geometry.lenses import LENSES

SIZE = (640, 480)
CAMERA = Camera(*SIZE, 400.5, 401.0, 322.0, 238.0, (-0.2, 0.05, 1e-05, -0.002, 0.0))
ROS = """\
image_width: 640
image_height: 480
camera_name: narrow_stereo
camera_matrix:
  rows: 3
  cols: 3
  data: [400.5, 0.     , 322,
           0. , 401, 238, 0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.2, 0.05, 1e-05, -0.002, 0.000000]
projection_matrix:
  rows: 3
  cols: 4
  data: [350, 0, 320, 0, 0, 380, 240, 0, 0, 0, 1, 0]
"""
OPENCV_4 = """\
%YAML:1.0
---
calibration_time: "Mon 3 Mar 10:11:12 2025"
image_width: 640
image_height: 480
# flags: +zero_tangent_dist
flags: 0
fisheye_model: 0
camera_matrix: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ 4.0050000000000000e+02, 0., 322., 0.,
       401., 238., 0., 0., 1. ]
distortion_coefficients: !!opencv-matrix
   rows: 5
   cols: 1
   dt: d
   data: [ -2.0e-01, 5.0e-02, 1.0e-05, -2.0e-03, 0. ]
"""
ECHOED = """\
header:
  frame_id: camera
height: 480
width: 640
distortion_model: plumb_bob
d:
- -0.2
- 0.05
- 1.0e-05
- -0.002
- 0.0
k: [400.5, 0.0, 322.0, 0.0, 401.0, 238.0, 0.0, 0.0, 1.0]
roi: {height: 0, width: 0}
---
"""
KALIBR = """\
cam0:
  T_cam_imu:
  - [1.0, 0.0, 0.0, 0.0]
  camera_model: pinhole
  distortion_coeffs: [-0.02, 0.005, 1e-05, -0.0002]
  distortion_model: radtan
  intrinsics: [400.5, 401.0, 322.0, 238.0]
  resolution: [640, 480]
  rostopic: /cam0/image_raw
"""


@pytest.fixture
def read(tmp_path):
    def read(text, size=SIZE, encoding="utf-8"):
        (tmp_path / "lens.yaml").write_bytes(text.encode(encoding))
        return read_calibration(tmp_path / "lens.yaml", size)

    return read


@pytest.mark.parametrize("suffix", [".yml", ".xml", ".json"])
@pytest.mark.parametrize("name", ["four", "five", "eight", "fisheye"])
def test_files_that_opencv_writes(tmp_path, name, suffix):
    camera, path = LENSES[name], tmp_path / f"lens{suffix}"
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    storage.writeComment("flags: +fix_k3")
    storage.write("source", "file://lab")
    storage.write("image_width", 640)
    storage.write("image_height", 480)
    storage.write("fisheye_model", int(camera.fisheye))
    storage.write("camera_matrix", camera.matrix)
    storage.write("distortion_coefficients", np.array([camera.distortion]).T)
    storage.release()
    assert CameraSettings(calibration=path).model() == camera


@pytest.mark.parametrize("text", [ROS, OPENCV_4, OPENCV_4.replace("---\n", ""), ECHOED * 2])
@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_each_dialect_gives_the_same_camera(read, caplog, text, encoding, ending):
    assert read(text.replace("\n", ending), encoding=encoding) == CAMERA
    assert not caplog.text


@pytest.mark.parametrize(("model", "fisheye"), [("radtan", False), ("equidistant", True)])
def test_kalibr(read, model, fisheye):
    expected = replace(CAMERA, distortion=(-0.02, 0.005, 1e-05, -0.0002), fisheye=fisheye)
    assert read(KALIBR.replace("radtan", model)) == expected


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (KALIBR + KALIBR.replace("cam0", "cam1").replace("400.5", "500"), "cam0 is used"),
        (KALIBR.replace("  distortion_model: radtan\n", ""), "For a fisheye add fisheye_model: 1"),
        (KALIBR.replace("  resolution: [640, 480]\n", ""), "taken to be for 640 × 480"),
    ],
)
def test_a_guess_is_never_silent(read, caplog, text, note):
    assert read(text) == replace(CAMERA, distortion=(-0.02, 0.005, 1e-05, -0.0002))
    assert note in caplog.text


def test_a_scaled_calibration_follows_a_resized_picture(read, caplog):
    picture = np.zeros((480, 640), np.float32)
    picture[100:104, 500:504] = 1
    moments = cv2.moments(cv2.resize(picture, (320, 240), interpolation=cv2.INTER_AREA))
    ray = read(ROS, (320, 240)).ray(moments["m10"] / moments["m00"], moments["m01"] / moments["m00"])
    assert ray == pytest.approx(CAMERA.ray(501.5, 101.5), abs=1e-9)
    assert "It is scaled" in caplog.text


def test_another_shape_is_refused_with_a_size_that_works(read):
    with pytest.raises(InputError, match=r"is for 640 × 480.*unknown crop.*1280 × 960"):
        read(ROS, (1280, 720))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "found no camera_matrix"),
        ("[image]\n\nwidth\n640\n", "found no camera_matrix"),
        ("<opencv_storage><a></opencv_storage>", "not valid XML.*line 1"),
        (ROS.replace("1]", "1"), "line 9: not valid YAML"),
        ("[" * 5000, "YAML|nested"),
        ("<a>" * 5000 + "</a>" * 5000, "nested too deeply"),
        ("#" * 2_000_001, "limit of 2 MB"),
        (ROS + "image_width: 320\n", "line 18.*duplicate key"),
        (ROS.replace("401, ", ""), "camera_matrix: has 8 numbers"),
        (ROS.replace("400.5", ".nan"), "'.nan' is not a usable number"),
        (ROS.replace("400.5", "0"), "focal lengths"),
        (ROS.replace("0.     ,", "4,"), "skew of 4"),
        (ROS.replace("238, 0, 0, 1", "0, 322, 238, 1"), "transposed"),
        (ROS.replace("322", "900"), "outside its image"),
        (ROS.replace("-0.2,", "-9,"), "folds back"),
        (ROS.replace("0.000000]", "0, 0]"), "has 6 numbers"),
        (ROS.replace("0.000000]", "0, 0, 0, 0, 0.1, 0, 0, 0]"), "no thin prism"),
        (ROS.replace("plumb_bob", "equidistant").replace("0.000000", "1"), "a fisheye has 4"),
        (ROS.replace("image_width: 640", "image_width: 0"), "not an image size"),
        (ROS.replace("distortion_coefficients", "other"), "found no distortion_coefficients"),
        (ROS.replace("image_width: 640", "").replace("322", "630"), "Add image_width"),
        (KALIBR.replace("pinhole", "omni"), "camera_model: 'omni' is not supported"),
        (KALIBR.replace("radtan", "fov"), "'fov' is not supported. Use one of"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named(read, text, cause):
    with pytest.raises(InputError, match=rf"lens\.yaml.*({cause})"):
        read(text)
