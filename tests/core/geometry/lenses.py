"""Lenses to test with, and OpenCV's projection as the independent answer."""

import math

import cv2
import numpy as np

from sttr_sitl.core.geometry.camera import Camera

IDEAL = Camera.ideal(640, 480, math.radians(80))
LENSES = {
    "ideal": IDEAL,
    "off-centre": Camera(640, 480, 395.0, 372.0, 351.3, 218.9),
    "four": Camera(640, 480, 390.0, 391.0, 312.4, 249.1, (-0.28, 0.074, 2e-4, -3e-4)),
    "five": Camera(640, 480, 410.0, 409.0, 325.0, 236.0, (0.12, -0.21, 4e-3, -6e-3, 0.11)),
    "eight": Camera(640, 480, 380.0, 380.0, 322.0, 241.0, (2.1, 0.9, 3e-4, 1e-4, 0.03, 2.45, 1.55, 0.2)),
    "fisheye": Camera(640, 480, 345.0, 344.0, 318.0, 243.0, (-0.03, 0.012, -0.004, 5e-4), fisheye=True),
}
WIDE_FISHEYE = Camera(640, 480, 190.0, 190.0, 321.0, 238.0, (0.003, 7e-4, -0.002, 2e-4), fisheye=True)
"""About 195° from side to side."""
FOLDING = Camera(640, 480, 420.0, 420.0, 320.0, 240.0, (0.1, -0.3, 1e-3, 1e-3, 0.0))
"""Its polynomial turns back before it reaches the corners."""


def opencv_pixels(camera, points):
    project = cv2.fisheye.projectPoints if camera.fisheye else cv2.projectPoints
    coefficients = np.array(camera.distortion or (0.0,) * 4)
    points = np.array(points, float).reshape(-1, 1, 3)
    return project(points, np.zeros(3), np.zeros(3), camera.matrix, coefficients)[0].reshape(-1, 2)


def grid(camera, count=17):
    """Pixels from corner to corner."""
    sides = (np.linspace(0, side - 1, count) for side in (camera.width, camera.height))
    return np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)
