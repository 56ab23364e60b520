"""The scoring rule for real footage, and the tightening of its loose labels, on cases worked by hand."""

import gzip

import numpy as np
import pytest

from scripts.score_detector import Score, drone_width
from scripts.training.halmstad import read_clips, tighten
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Detection

LABEL = np.array([100.0, 50.0, 60.0, 40.0])


@pytest.mark.parametrize(
    ("boxes", "width", "found", "false"),
    [
        ([(129, 69, 10)], 12, True, 0),
        ([(100, 50, 120)], 12, True, 0),
        ([(131, 50, 20)], 12, False, 1),
        ([(100, 50, 9)], 12, False, 1),
        ([(100, 50, 121)], 12, False, 1),
        ([(100, 50, 20), (105, 50, 20)], 12, True, 1),
        ([(100, 50, 3), (102, 50, 3)], 7, True, 1),
        ([], 12, False, 0),
    ],
)
def test_a_box_is_a_find_or_false_by_its_centre_and_width(boxes, width, found, false):
    score = Score()
    score.add([Detection(u, v, across, 8, 0.9) for u, v, across in boxes], [LABEL], [width])
    assert (score.drones, score.false_boxes) == ([(width, found)], false)


def sky_with_drone():
    """14 px wide, with a gap of 2 px in it, and a speck 8 px further on."""
    image = np.full((120, 200, 3), 180, np.uint8)
    image[48:52, 90:97] = 40
    image[48:52, 99:104] = image[49:51, 112:114] = 90
    return image


def test_a_drones_width_is_what_the_pixels_show_unless_the_label_is_narrower():
    assert drone_width(sky_with_drone(), LABEL) == 14
    assert drone_width(sky_with_drone(), np.array([97.0, 50.0, 30.0, 20.0])) == 12


def test_a_loose_label_is_tightened_to_the_outline():
    assert tighten(sky_with_drone(), LABEL, detector=None).tolist() == [96.5, 49.5, 14, 4]


def test_no_clip_is_in_two_splits_and_only_drones_are_labels(tmp_path):
    rows = ["V_1,training,drone", "V_13,training,drone", "V_53,validation,drone", "V_2,training,bird"]
    with gzip.open(path := tmp_path / "labels.csv.gz", "wt") as file:
        print(
            "clip,split,kind,frame,u,v,width,height",
            *(f"{row},4,1,2,3,4" for row in rows),
            sep="\n",
            file=file,
        )
    splits = {
        split: [(clip.name, list(clip.drones)) for clip in read_clips(path, split)]
        for split in ("training", "tuning", "validation")
    }
    assert splits == {
        "training": [("V_1", [4]), ("V_2", [])],
        "tuning": [("V_13", [4])],
        "validation": [("V_53", [4])],
    }
    with pytest.raises(InputError, match=r"absent\.csv: not a table of labels"):
        read_clips(tmp_path / "absent.csv", "training")
