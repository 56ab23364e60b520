"""Frames as JPEG."""

import struct

import numpy as np
import pytest

from sttr_sitl.core.images import decode_jpeg, encode_jpeg
from sttr_sitl.core.stamped import Frame

RED_ABOVE_BLUE = np.zeros((64, 48, 3), np.uint8)
RED_ABOVE_BLUE[:32, :, 2] = RED_ABOVE_BLUE[32:, :, 0] = 255
ENCODED = encode_jpeg(RED_ABOVE_BLUE, 95)


def test_a_bgr_picture_comes_back_as_rgb():
    image = Frame(0, None, ENCODED).image
    assert image.shape == (64, 48, 3)
    np.testing.assert_allclose(image[[8, 56], 24], [(255, 0, 0), (0, 0, 255)], atol=3)


def test_a_picture_is_turned_as_its_exif_says():
    upside_down = b"Exif\0\0MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 0x0112, 3, 1, 3, 0, 0)
    segment = b"\xff\xe1" + (len(upside_down) + 2).to_bytes(2) + upside_down
    np.testing.assert_allclose(decode_jpeg(ENCODED[:2] + segment + ENCODED[2:])[8, 24], (0, 0, 255), atol=3)


@pytest.mark.parametrize("length", [0, 1, 3, 30, 170])
def test_a_cut_off_header_is_not_a_picture(length):
    with pytest.raises(ValueError, match="not a picture"):
        decode_jpeg(ENCODED[:length])
