"""Other tools' calibrations. Each is held against OpenCV's projection with the numbers that were written."""

import json

import cv2
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.calibration import read_calibration
from sttr_sitl.tools.footage.export import _write_calibration

SIZE = (640, 480)
POINTS = np.random.default_rng(0).uniform((-0.6, -0.45, 1), (0.6, 0.45, 1), (20, 3))
HEAD = "%YAML:1.0\nimage_width: 640\nimage_height: 480\n"


def block(names, values, indent="  "):
    return "".join(f"{indent}{name}: {value}\n" for name, value in zip(names.split(), values, strict=True))


def forms(f, d, xi):
    """Each file's text and its model, for the intrinsics `f` and four coefficients `d`."""
    rows = [[f[0], 0, f[2]], [0, f[1], f[3]], [0, 0, 1]]
    flat, lines = [x for row in rows for x in row], "\n".join(" ".join(map(str, row)) for row in rows)
    radtan = "distortion_parameters:\n" + block("k1 k2 p1 p2", d)
    orb = "%YAML:1.0\n" + block("width height", SIZE, "Camera.")
    projection = f"{HEAD}fisheye: 1\nprojection_parameters:\n"
    return {
        "VINS": (f"{projection}{block('fx fy cx cy', f)}{radtan}model_type: PINHOLE\n", "radtan"),
        "VINS fisheye": (
            f"{projection}{block('k2 k3 k4 k5 mu mv u0 v0', d + f)}model_type: KANNALA_BRANDT\n",
            "fisheye",
        ),
        "VINS MEI": (
            f"{projection}{block('gamma1 gamma2 u0 v0', f)}{radtan}model_type: MEI\n"
            f"mirror_parameters:\n  xi: {xi}",
            "unified",
        ),
        "Kalibr omni": (
            f"cam0:\n  camera_model: omni\n  intrinsics: {[xi, *f]}\n  distortion_model: radtan\n"
            f"  distortion_coeffs: {d}\n  resolution: [640, 480]\n",
            "unified",
        ),
        "ORB-SLAM 2": (orb + block("fx fy cx cy k1 k2 p1 p2", f + d, "Camera."), "radtan"),
        "ORB-SLAM 2 stereo": (
            f"{orb}{block('fx fy cx cy', [9, 9, 32, 24], 'Camera.')}{block('width height', SIZE, 'LEFT.')}"
            f"LEFT.K: !!opencv-matrix\n   data: {flat}\nLEFT.D: !!opencv-matrix\n   data:{d}\n",
            "radtan",
        ),
        "ORB-SLAM 3 fisheye": (
            f'{orb}Camera.type: "KannalaBrandt8"\n' + block("fx fy cx cy k1 k2 k3 k4", f + d, "Camera1."),
            "fisheye",
        ),
        "ORB-SLAM 3 rectified": (
            f'{orb}Camera.type: "Rectified"\n' + block("fx fy cx cy", f, "Camera1."),
            "none",
        ),
        "ROS Melodic": (f"{HEAD}camera_model: plumb_bob\nK: {flat}\nD: {[*d, 0]}\n", "radtan"),
        "ROS ost.txt": (
            f"# oST version 5.0 parameters\n\n[image]\n\nwidth\n640\n\nheight\n480\n\n[narrow_stereo]\n\n"
            f"camera matrix\n{lines}\n\ndistortion\n{' '.join(map(str, d))} 0\n",
            "radtan",
        ),
        "K-matrix": (json.dumps({"K-matrix": rows, "distCoeff": [*d, 0], "resolution": SIZE}), "radtan"),
        "plain names": (HEAD + block("fx fy cx cy k1 k2 p1 p2", f + d, ""), "radtan"),
        "K alone": (json.dumps({"K": rows}), "none"),
        "bare rows": (f"# K\n{lines}\n", "none"),
        "bare, with decimal commas": (lines.replace(" ", ";").replace(".", ","), "none"),
        "bare list": (json.dumps(rows), "none"),
    }


FORMS = {
    name: text for name, (text, _) in forms([400.5, 401, 322, 238], [-0.02, 0.005, 0.001, 0.0], 1).items()
}


@pytest.fixture
def read(tmp_path):
    def read(text, size=SIZE, **options):
        (tmp_path / "lens.yaml").write_text(text)
        return read_calibration(tmp_path / "lens.yaml", size, **options)

    return read


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=5, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(seed=st.integers(0, 2**32 - 1))
def test_any_lens_projects_as_its_own_tool_does(read, form, seed):
    rng, zero = np.random.default_rng(seed), np.zeros(3)
    f = rng.uniform((700, 700, 300, 220), (900, 900, 340, 260)).tolist()
    d, xi = rng.uniform(-1, 1, 4) * (0.1, 0.02, 0.002, 0.002), rng.uniform(0.3, 1.5)
    text, model = forms(f, d.tolist(), xi)[form]
    matrix, rays = (
        np.array([[f[0], 0, f[2]], [0, f[1], f[3]], [0, 0, 1]]),
        POINTS / np.linalg.norm(POINTS, axis=1)[:, None],
    )
    # The unified model is a pinhole that looks at the unit sphere from xi behind its centre.
    behind = np.array([0, 0, xi * (model == "unified")])
    project = cv2.fisheye.projectPoints if model == "fisheye" else cv2.projectPoints
    pixels = project(rays[None], zero, behind, matrix, d * (model != "none"))[0].reshape(-1, 2)
    camera = read(text)
    assert camera.pixels(POINTS) == pytest.approx(pixels, abs=1e-6)
    assert camera.rays(pixels) == pytest.approx(rays, abs=1e-7)


def test_an_exported_unified_lens_reads_back(read, tmp_path):
    camera = read(FORMS["VINS MEI"])
    again = read_calibration(_write_calibration(tmp_path / "again.yaml", camera), SIZE)
    assert again.pixels(POINTS) == pytest.approx(camera.pixels(POINTS))


def test_ros_s_region_of_interest_and_binning_move_the_rays_with_the_pixels(read):
    roi = "binning_x: 2\nbinning_y: 4\nroi: {x_offset: 400, y_offset: 40, width: 200, height: 160}\n"
    whole, part = read(FORMS["ROS Melodic"]), read(FORMS["ROS Melodic"] + roi, (100, 40))
    assert part.ray(10, 5) == pytest.approx(whole.ray(420.5, 61.5))
    assert read(FORMS["ROS Melodic"] + roi) == whole


def test_orb_slam_s_new_size_may_have_another_shape(read):
    text = FORMS["ORB-SLAM 2"] + "Camera.newWidth: 320\nCamera.newHeight: 120\n"
    assert read(text, (320, 120)).ray(10, 5) == pytest.approx(read(text).ray(20.5, 21.5))


def test_a_missing_distortion_is_noted(read, caplog):
    assert read(FORMS["K alone"]).lens is None and "taken to have none" in caplog.text


@pytest.mark.parametrize(
    ("size", "recorded", "advice"),
    [
        ((480, 640), True, "seems rotated"),
        ((240, 320), True, "seems rotated"),
        ((640, 360), True, r"seems cropped.*\(322, 178\)"),
        ((1280, 720), True, "both scaled and cropped"),
        ((752, 480), False, "Set camera.width=640 and camera.height=480"),
    ],
)
def test_sizes_that_disagree_get_the_advice_that_fits(read, size, recorded, advice):
    with pytest.raises(InputError, match=advice):
        read(FORMS["VINS"], size, recorded=recorded)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FORMS["VINS"].replace("PINHOLE", "scaramuzza"), "'scaramuzza' is not supported"),
        (FORMS["VINS"].replace("  p1:", "  q1:"), "p1: missing"),
        ('%YAML:1.0\ncam0_calib: "left.yaml"\n', "in the file 'left.yaml'"),
        (FORMS["ORB-SLAM 3 fisheye"].replace("KannalaBrandt8", "Omni"), "'omni' is not supported"),
        (FORMS["Kalibr omni"].replace("omni", "ds"), "'ds' is not supported"),
        (FORMS["K-matrix"].replace("distCoeff", "lens"), "found no distortion_coefficients"),
        ("1 0 2\n0 1 3\n", "has 6 numbers"),
        ('<!DOCTYPE a [<!ENTITY b "1">]><a>&b;</a>', "entities, which are not expanded"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_mistake_is_named(read, text, cause):
    with pytest.raises(InputError, match=rf"lens\.yaml.*{cause}"):
        read(text)
