"""The search's second stage, with stand-ins for the networks: the verifier accepts red and nothing else."""

import numpy as np
import pytest

from sttr_sitl.errors import InputError
from sttr_sitl.perception.networks import load_networks, weight_files
from sttr_sitl.perception.settings import PerceptionSettings
from sttr_sitl.perception.verifier import VerifiedDetector, close_up
from sttr_sitl.stamped import Detection


class Fixed:
    def __init__(self, *boxes):
        self.detect = lambda _: list(boxes)


def likes_red(views):
    return np.where(views[:, 0, 32, 32] > 0.9, 12.0, -12.0)


def frame():
    image = np.zeros((240, 320, 3), np.uint8)
    image[40:61, 80:121, 0] = image[150:161, 200:211, 1] = 255
    return image


RED, PART_OF_RED = Detection(100, 50, 41, 21, 0.3), Detection(115, 50, 10, 8, 0.2)
GREEN = Detection(205, 155, 11, 11, 0.9)


def test_a_search_keeps_one_box_on_what_the_verifier_accepts_and_does_not_move_it():
    (box,) = VerifiedDetector(Fixed(), Fixed(GREEN, RED, PART_OF_RED), likes_red).detect(frame())
    assert (box.u, box.v, box.width, box.height) == (100, 50, 41, 21) and box.score > 0.9


def test_a_tracked_window_and_an_empty_search_cost_no_verifying():
    def never(_):
        pytest.fail("it verified")

    assert VerifiedDetector(Fixed(GREEN), Fixed(RED), never).detect(frame()[:96, :96]) == [GREEN]
    assert VerifiedDetector(Fixed(GREEN), Fixed(), never).detect(frame()) == []


def test_a_window_where_the_quick_detector_fails_is_verified_and_keeps_its_exact_box():
    window, faint = frame()[:128, :128], Detection(101, 51, 39, 20, 0.2)
    (found,) = VerifiedDetector(Fixed(), Fixed(RED), likes_red).detect(window)
    (raised,) = VerifiedDetector(Fixed(faint), Fixed(RED), likes_red).detect(window)
    assert (found.u, raised.u, raised.width) == (100, 101, 39) and raised.score == found.score > 0.9
    assert VerifiedDetector(Fixed(faint), Fixed(GREEN), likes_red).detect(window * 0) == [faint]


def test_a_close_up_has_the_box_in_its_middle_with_room_round_it():
    v, u = np.nonzero(close_up(frame(), np.array([100.0, 50.0]), 41)[..., 0] > 127)
    assert (u.mean(), v.mean()) == pytest.approx((31.5, 31.5), abs=0.5)
    assert 28 < np.ptp(u) < 40


def test_the_shipped_verifier_never_judges_a_users_detector_and_a_wrong_file_is_named():
    files = weight_files(PerceptionSettings())
    assert "verifier" not in weight_files(PerceptionSettings(detector_weights=files["detector"]))
    assert "verifier" not in weight_files(PerceptionSettings(detector="mine:Detector"))
    with pytest.raises(InputError, match=r"flow\.onnx: a verifier takes"):
        load_networks(PerceptionSettings(detector_verifier=files["flow"]))


def test_a_proposer_works_beside_a_users_detector_and_brings_the_shipped_verifier():
    files = weight_files(PerceptionSettings())
    own = PerceptionSettings(detector_weights=files["detector"], detector_proposer=files["detector"])
    assert weight_files(own) == files | {"proposer": files["detector"]}
