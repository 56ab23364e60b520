"""Footage made with no simulator: white squares for drones, seen from a swaying camera, and its files."""

import math

import av
import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.core.stamped import Detection
from tests.autonomy.perception.motion import attitude, derivative, gyro, position

WIDTH, HEIGHT, FOCAL, FRAMES = 320, 240, 160.0, 12
CALIBRATION = f"""\
cam0:
  camera_model: pinhole
  intrinsics: [{FOCAL}, {FOCAL}, 159.5, 119.5]
  distortion_model: radtan
  distortion_coeffs: [0, 0, 0, 0]
  resolution: [{WIDTH}, {HEIGHT}]
"""
SETTINGS = (
    "--set",
    "perception.detector=tests.tools.footage.scene:Squares",
    "--set",
    "perception.rate_from=boxes",
)
_PACE, _FINE = 0.04, 8
_BODY_FROM_CAMERA = np.column_stack([(0, -1, 0), (0, 0, -1), (1, 0, 0)])


class Squares:
    """A detector plug-in."""

    def __init__(self, settings):
        pass

    def detect(self, image):
        count, labels = cv2.connectedComponents((image[..., 1] > 20).view(np.uint8))
        blobs = [cv2.moments(image[..., 1] * (labels == label)) for label in range(1, count)]
        sides = [math.sqrt(blob["m00"] / 255) for blob in blobs]
        return [
            Detection(blob["m10"] / blob["m00"], blob["m01"] / blob["m00"], side, side, 0.9)
            for blob, side in zip(blobs, sides, strict=True)
        ]


def left(t):
    return np.array([10.0, 3 + 0.5 * t, 10.5])


def right(t):
    return np.array([11.0, -1 - 0.2 * t, 9.0])


def bearing(drone, t):
    towards = drone(t) - position(t, _PACE)
    return towards / np.linalg.norm(towards)


def pixel(drone, t):
    x, y, z = attitude(t).inv().apply(bearing(drone, t)) @ _BODY_FROM_CAMERA
    return np.array([159.5 + FOCAL * x / z, 119.5 + FOCAL * y / z])


def mark(drone, frame):
    return "--target={},{:.0f},{:.0f}".format(frame, *pixel(drone, frame / 10))


def picture(drones, t):
    fine = np.zeros((HEIGHT * _FINE, WIDTH * _FINE), np.uint8)
    for drone in drones:
        u, v = np.rint((pixel(drone, t) + 0.5) * _FINE).astype(int)
        fine[v - 6 * _FINE : v + 6 * _FINE, u - 6 * _FINE : u + 6 * _FINE] = 255
    return cv2.cvtColor(cv2.resize(fine, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA), cv2.COLOR_GRAY2RGB)


def write_pictures(folder, in_view, count=FRAMES):
    """At 10 Hz. `in_view` gives the drones in each frame. The names have no leading zeros."""
    folder.mkdir()
    for frame in range(count):
        cv2.imwrite(str(folder / f"shot{frame}.png"), picture(in_view(frame), frame / 10))
    return folder


def write_video(path, frames, turned=False):
    """Of the left drone. A turned video is stored on its side, with the tag that a phone gives it."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 10, {"crf": "0", "preset": "ultrafast"})
        stream.width, stream.height = (HEIGHT, WIDTH) if turned else (WIDTH, HEIGHT)
        if turned:
            stream.set_display_rotation(-90)
        for frame in frames:
            image = np.rot90(picture([left], frame / 10), turned).copy()
            shot = av.VideoFrame.from_ndarray(image, format="rgb24")
            shot.pts = frame
            container.mux(stream.encode(shot))
        container.mux(stream.encode())
    return path


def write_logs(folder, late_s=0.0, end_s=6.0, rates=lambda rates: rates, body=None, pose_period_s=0.04):
    """Pose at 25 Hz and gyro at 250 Hz. `body` is how the camera is turned on the body."""
    body = body or Rotation.identity()
    times, felt = np.arange(-0.21, end_s, pose_period_s), gyro(-0.2, end_s, late_s)
    states = [[*position(t, _PACE), *derivative(lambda t: position(t, _PACE), t)] for t in times]
    quaternions = (attitude(times) * body.inv()).as_quat(scalar_first=True)
    tables = {
        "pose.csv": ("t,px,py,pz,vx,vy,vz,qw,qx,qy,qz", [times + late_s, states, quaternions]),
        "gyro.csv": ("t,wx,wy,wz", [felt.times, rates(body.apply(felt.rates))]),
    }
    for name, (header, columns) in tables.items():
        np.savetxt(folder / name, np.column_stack(columns), "%.7f", ",", header=header, comments="")
    (folder / "lens.yaml").write_text(CALIBRATION)
    return "--calibration", folder / "lens.yaml", "--log", folder / "pose.csv", "--log", folder / "gyro.csv"
