"""The search's later stages, with stand-ins for the networks: the verifier accepts red and nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from sttr_sitl.autonomy.perception.detector import VerifiedDetector, close_up
from sttr_sitl.autonomy.perception.networks import load_networks, weight_files
from sttr_sitl.autonomy.perception.search import WindowSize, in_frame, in_window
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Detection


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


def test_a_window_and_an_empty_search_cost_no_verifying():
    def never(_):
        pytest.fail("it verified")

    box = Detection(40, 50, 11, 11, 0.2)
    detector = VerifiedDetector(Fixed(box), Fixed(RED), never, large_verifier=never)
    assert in_window(detector, frame(), np.array([48, 48]), 20, WindowSize.WIDE) == [box]
    assert VerifiedDetector(Fixed(GREEN), Fixed(), never).detect(frame()) == []


class Says:
    """A verifier that gives every close-up the same log-odds, and counts them."""

    def __init__(self, odds):
        self.odds, self.seen = odds, 0

    def __call__(self, views):
        self.seen += len(views)
        return np.full(len(views), self.odds)


@pytest.mark.parametrize(("second", "last", "asked", "found"), [
    (3, -6, 1, False), (0, 6, 1, True), (20, -99, 0, True), (-9, 99, 0, False),
])  # fmt: skip
def test_the_large_verifier_decides_a_doubtful_box_and_is_not_asked_about_a_clear_one(
    second, last, asked, found
):
    large = Says(last)
    detector = VerifiedDetector(Fixed(), Fixed(replace(RED, score=0.5)), Says(second), large_verifier=large)
    assert (bool(detector.detect(frame())), large.seen) == (found, asked)


def test_in_a_crowd_the_large_verifier_judges_only_the_best_few_and_the_rest_keep_their_scores():
    crowd = Fixed(*(Detection(10 + 15 * index, 100, 18, 8, 0.6 - index / 200) for index in range(20)))
    before = VerifiedDetector(Fixed(), crowd, Says(3)).detect(frame())
    large = Says(-6)
    after = VerifiedDetector(Fixed(), crowd, Says(3), large_verifier=large).detect(frame())
    assert 0 < large.seen < len(before) == 20 and after == before[large.seen :]


def test_in_doubt_a_box_large_enough_to_show_a_shape_is_accepted_and_a_speck_is_not():
    proposer = Fixed(replace(RED, score=0.5), replace(GREEN, score=0.5))
    (box,) = VerifiedDetector(Fixed(), proposer, Says(2), large_verifier=Says(-0.1)).detect(frame())
    assert box.width == RED.width


def test_a_search_verifies_a_small_box_only_at_full_size():
    verifier = Says(9)
    (box,) = in_frame(VerifiedDetector(Fixed(), Fixed(GREEN), verifier), frame())
    assert (box.u, box.width, verifier.seen) == (205, 11, 1)


def test_a_small_picture_is_searched_in_two_stages_and_not_taken_for_a_tracked_window():
    detector = VerifiedDetector(Fixed(Detection(20, 20, 30, 30, 0.9)), Fixed(), likes_red)
    assert in_frame(detector, frame()) == in_frame(detector, frame()[:100, :100]) == []


@pytest.mark.parametrize("seen_at", [{3}, {2}, {1}, {1, 2}, {1, 2, 3}])
def test_a_drone_has_one_box_in_the_frames_pixels_whichever_sizes_show_it(seen_at):
    class Proposer:
        def detect(self, image):
            shrink = round(320 / image.shape[1])
            box = Detection(100.5 / shrink - 0.5, 50.5 / shrink - 0.5, 60 / shrink, 30 / shrink, 0.9)
            return [box] if shrink in seen_at else []

    (box,) = in_frame(VerifiedDetector(Fixed(), Proposer(), likes_red), frame())
    assert (box.u, box.v, box.width, box.height) == pytest.approx((100, 50, 60, 30))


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


def test_the_shipped_large_verifier_never_overrules_a_users_verifier():
    files = weight_files(PerceptionSettings())
    own = {"detector_verifier": files["verifier"]}
    assert "large verifier" not in weight_files(PerceptionSettings(**own))
    assert weight_files(PerceptionSettings(**own, detector_large_verifier=files["large verifier"])) == files


def test_a_users_large_verifier_is_refused_before_any_picture_needs_it():
    flow = weight_files(PerceptionSettings())["flow"]
    with pytest.raises(InputError, match="a verifier takes any number"):
        load_networks(PerceptionSettings(detector_large_verifier=flow))


def test_a_large_verifier_with_nothing_to_judge_is_refused():
    files = weight_files(PerceptionSettings())
    with pytest.raises(ValueError, match="Set detector_proposer or detector_verifier too"):
        PerceptionSettings(
            detector_weights=files["detector"], detector_large_verifier=files["large verifier"]
        )
