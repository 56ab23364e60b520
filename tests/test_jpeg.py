"""Parts of a frame, against OpenCV's decoding of the whole."""

import cv2
import numpy as np
import pytest

from sttr_sitl import jpeg
from sttr_sitl.geometry.frames import from_euler
from sttr_sitl.perception.windows import cut, cut_from_frame
from sttr_sitl.stamped import Frame


def noisy(rng, height, width, quality=90):
    data = jpeg.encode(rng.integers(0, 256, (height, width, 3), np.uint8), quality)
    return data, cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)[..., ::-1]


@pytest.mark.parametrize("size", [(480, 640), (131, 203), (129, 128)])
@pytest.mark.parametrize("quality", [10, 100])
def test_any_rows_in_any_order_are_those_of_the_whole_picture(size, quality):
    rng = np.random.default_rng(quality)
    data, whole = noisy(rng, *size, quality)
    for _ in range(20):
        frame = Frame(0, None, data)
        for _ in range(3):
            top, bottom = np.sort(rng.choice(size[0] + 1, 2, replace=False)).tolist()
            assert np.array_equal(frame.rows(top, bottom), whole[top:bottom])


def test_a_window_from_a_few_rows_is_the_window_from_the_whole_picture():
    rng = np.random.default_rng(0)
    data, whole = noisy(rng, 200, 240)
    for _ in range(100):
        centre, turn = rng.uniform(-20, 220, 2), from_euler(0, 0, rng.normal(0, 0.5))[:2, :2]
        scaled = turn * rng.uniform(0.3, 3)
        part = cut_from_frame(Frame(0, None, data), 200, centre, scaled, 48)
        assert cv2.absdiff(part, cut(whole, centre, scaled, 48)).max() <= 1
