"""Taking the camera's own motion out of frames, and telling what is left from scenery."""

import cv2
import numpy as np
import pytest

from sttr_sitl.autonomy.perception.background import Patch
from sttr_sitl.autonomy.perception.detector import PADDING_GREY
from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.autonomy.perception.motion import History, carried, homography_of_turn
from sttr_sitl.autonomy.perception.scenery import SceneryWatch
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA, from_rotvec
from sttr_sitl.core.stamped import Detection
from tests.autonomy.perception.clutter import SIZE, view, with_drone, wood

CAMERA = Camera.ideal(*SIZE, 1.2)
BOX = Detection(200, 140, 22, 10, 0.9)


def history_of(frames):
    history = History()
    for frame in frames:
        history.add(frame.t, frame.image)
    return history


def change(history):
    return np.abs(history.differences(152, 92, 96, 96).astype(int) - PADDING_GREY)


def grey(frame):
    return cv2.cvtColor(frame.image, cv2.COLOR_RGB2GRAY)


def test_a_pan_is_found_from_the_pictures_over_any_of_the_kept_frames():
    history = history_of(view(step) for step in range(12))
    assert history.frames[0].t == pytest.approx(0.5)
    assert carried(BOX.centre, history.homography_to(0.5)) == pytest.approx((243.8, 149.6), abs=0.5)


def test_scenery_leaves_no_difference_and_a_drone_that_the_camera_follows_does():
    assert change(history_of(view(step) for step in range(8))).max() < 30
    moved = change(history_of(view(step, BOX.centre) for step in range(8)))
    assert (moved[43:54, 37:60].max(axis=(0, 1)) > 60).all() and moved[:30].max() < 30


def test_parallax_between_near_and_far_scenery_is_taken_out_on_each_side():
    def layered(step):
        far = view(step, pan=(2, 0))
        far.image[200:] = view(step, pan=(5, 0)).image[200:]
        return far

    history = history_of(map(layered, range(2)))
    for top in (60, 215):
        assert np.abs(history.differences(100, top, 64, 64).astype(int) - PADDING_GREY).mean() < 4


def test_a_turn_too_fast_for_the_pictures_is_taken_out_by_the_gyro():
    turn = homography_of_turn(CAMERA, from_rotvec(np.array([0.02, 0.25, 0.2])))
    first = wood()[: SIZE[1], : SIZE[0]]
    second = cv2.warpPerspective(wood(), turn, SIZE, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
    left = []
    for guess in (turn, None):
        history = History()
        history.add(0.0, first)
        history.add(0.1, second, guess)
        left.append(change(history).mean())
    assert left[0] < 3 and left[1] > 20


@pytest.mark.parametrize("shape", [(3, 3), (5, 400), (64, 64)])
def test_tiny_and_blank_frames_and_a_change_of_size_give_no_difference(shape):
    history = history_of([view(0)])
    for step in (1, 2):
        history.add(step / 10, np.zeros((*shape, 3), np.uint8))
        assert (history.differences(0, 0, *shape[::-1]) == PADDING_GREY).all()


def test_a_drone_slips_across_a_wood_and_one_painted_on_it_does_not():
    before = grey(view(0, BOX.centre))
    followed = Patch(grey(view(1, BOX.centre)), BOX)
    painted = Patch(grey(view(1, BOX.centre - (7.3, 1.6))), Detection(192.7, 138.4, 22, 10, 0.9))
    assert followed.slip(before, BOX.centre, np.eye(3)) > 0.5
    assert painted.is_fixed(before, BOX.centre, np.eye(3)) and painted.isolation < 2


def test_a_drone_in_a_plain_sky_is_never_fixed_to_it():
    sky = with_drone(np.full((*SIZE[::-1], 3), 200, np.uint8), BOX.centre)[..., 0].copy()
    assert not Patch(sky, BOX).is_fixed(sky, BOX.centre, np.eye(3))


@pytest.mark.parametrize(
    ("speed_m_s", "pan", "exposed"), [(2.0, (0, 0), True), (0.0, (0, 0), False), (2.0, (3, 0), False)]
)
def test_a_track_is_scenery_only_if_the_camera_moves_and_it_does_not(speed_m_s, pan, exposed):
    watch = SceneryWatch(CAMERA)
    verdicts = []
    for step in range(14):
        position = np.array([0, speed_m_s * step / 10, 10])
        pose = CameraPose(step / 10, position, np.zeros(3), BODY_FROM_FORWARD_CAMERA, step=None)
        verdicts.append(watch.exposes(grey(view(step, BOX.centre, pan)), pose, BOX))
    assert any(verdicts) == exposed
    assert watch.knows(grey(view(20, BOX.centre, pan=(0, 0))), pose, BOX) == exposed
    assert not watch.knows(grey(view(20, BOX.centre)), pose, BOX)


def test_a_drone_at_the_edge_of_the_picture_is_not_remembered_as_scenery():
    """Nothing can be compared there. If that counted as a match, so would every later box nearby."""
    at_edge = Detection(200, SIZE[1] - 12, 22, 10, 0.9)
    watch = SceneryWatch(CAMERA)
    for step in range(14):
        position = np.array([0, 2.0 * step / 10, 10])
        pose = CameraPose(step / 10, position, np.zeros(3), BODY_FROM_FORWARD_CAMERA, step=None)
        assert not watch.exposes(grey(view(step, at_edge.centre, pan=(3, 0))), pose, at_edge)
    inside = Detection(200, SIZE[1] - 60, 22, 10, 0.9)
    assert not watch.knows(grey(view(20, inside.centre)), pose, inside)
