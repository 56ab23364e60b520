"""`perceive` with no log. The detector takes every white square for a drone, even one that is a treetop."""

import math

import cv2
import numpy as np
import pytest

from sttr_sitl.core.stamped import Detection
from sttr_sitl.formats.logs import read_measurements

FRAMES, FOCAL = 20, 160 / math.tan(math.radians(30))
_FOLIAGE = cv2.resize(np.random.default_rng(0).integers(0, 200, (30, 120), np.uint8), (480, 120))


class WhiteSquares:
    def __init__(self, settings):
        pass

    def detect(self, image):
        _, _, stats, centres = cv2.connectedComponentsWithStats((image[..., 0] > 250).view(np.uint8))
        return [
            Detection(*centre, *size[2:4], 0.9) for size, centre in zip(stats[1:], centres[1:], strict=True)
        ]


@pytest.fixture
def perceive(cli, tmp_path):
    def run(drones, *options, pan=0):
        """Sky is above row 120. `drones` gives each frame's pixels, and `pan` the scenery's px a frame."""
        (tmp_path / "clip").mkdir()
        for frame in range(FRAMES):
            scenery = np.vstack([np.full((120, 480), 150, np.uint8), _FOLIAGE])
            scenery[145:156, 245:256] = 255
            grey = scenery[:, pan * frame : pan * frame + 320].copy()
            for u, v in drones(frame):
                grey[v - 5 : v + 6, u - 5 : u + 6] = 255
            cv2.imwrite(str(tmp_path / "clip" / f"{frame}.png"), grey)
        keys = "perception.detector=tests.tools.footage.test_still:WhiteSquares", "perception.rate_from=boxes"
        given = "--fps=10", "--fov-deg=60", "--out", tmp_path / "out", *(f"--set={key}" for key in keys)
        status, said = cli("perceive", tmp_path / "clip", *given, *options)
        assert status == 0 and "assumes a still camera" in said
        found = read_measurements(tmp_path / "out" / "measurements.csv").measurements
        pixels = {round(m.t * 10): (159.5, 119.5) - FOCAL * m.bearing[1:] / m.bearing[0] for m in found}
        return {frame: tuple(pixel.round().astype(int).tolist()) for frame, pixel in pixels.items()}, said

    return run


@pytest.mark.parametrize(
    "path", [lambda f: (40 + 4 * f, 60), lambda f: (90, 50), lambda f: (40 + 4 * f, 200)]
)
def test_a_drone_is_followed_in_the_sky_at_rest_and_before_trees(perceive, path):
    pixels, said = perceive(lambda frame: [path(frame)])
    assert pixels == {frame: path(frame) for frame in range(FRAMES)} and "Several" not in said


@pytest.mark.parametrize("pan", [0, 3])
def test_a_tree_and_a_passing_glint_give_no_bearings(perceive, pan):
    pixels, said = perceive(lambda frame: [(60, 40)] * (frame in (4, 5, 6)), pan=pan)
    assert not pixels and "No drone was found" in said


def test_the_track_does_not_stay_on_a_tree_that_the_drone_vanishes_behind(perceive):
    pixels, _ = perceive(lambda frame: [(250, 70 + 6 * frame)] * (frame < 11))
    assert pixels == {frame: (250, 70 + 6 * frame) for frame in range(11)}


def two(frame):
    return [(40 + 3 * frame, 30)] * (frame < 12) + [(280 - 3 * frame, 80)] * (frame >= 2)


def test_of_two_drones_the_one_seen_longest_is_followed_and_the_other_offered(perceive):
    pixels, said = perceive(two)
    assert pixels == {frame: (280 - 3 * frame, 80) for frame in range(2, FRAMES)}
    assert "seen longest and most clearly, from 274,80 in frame 2. For another, add --target 0,40,30" in said


def test_a_mark_chooses_the_other(perceive):
    assert perceive(two, "--target=0,40,30")[0] == {frame: (40 + 3 * frame, 30) for frame in range(12)}


def test_a_camera_that_turns_is_warned_of(perceive):
    assert "the scenery moves by 12°" in perceive(lambda frame: [(90, 50)], pan=3)[1]
