"""Parts of a frame, against OpenCV's decoding of the whole."""

import struct

import cv2
import numpy as np
import pytest

from sttr_sitl.autonomy.perception.windows import cut, cut_from_frame
from sttr_sitl.core import jpeg
from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.core.stamped import Frame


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


PICTURE = np.random.default_rng(1).integers(0, 256, (100, 90, 3), np.uint8)
OURS = jpeg.encode(PICTURE, 90)
BLOCKS_ACROSS = 6


def written(picture=PICTURE, **options):
    pairs = [(getattr(cv2, f"IMWRITE_JPEG_{name.upper()}"), value) for name, value in options.items()]
    return cv2.imencode(".jpg", picture, [each for pair in pairs for each in pair])[1].tobytes()


def with_segment(kind, body):
    return OURS[:2] + bytes([0xFF, kind]) + (len(body) + 2).to_bytes(2) + body + OURS[2:]


def exif(orientation):
    return b"Exif\0\0MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 0x0112, 3, 1, orientation, 0, 0)


FOREIGN = {
    "no restarts": written(),
    "a restart every block": written(rst_interval=1),
    "a restart every two rows": written(rst_interval=2 * BLOCKS_ACROSS),
    "progressive": written(progressive=1),
    "progressive with restarts": written(progressive=1, rst_interval=BLOCKS_ACROSS),
    "grey": written(PICTURE[..., 0], rst_interval=BLOCKS_ACROSS),
    **{
        name: written(
            sampling_factor=getattr(cv2, f"IMWRITE_JPEG_SAMPLING_FACTOR_{name}"), rst_interval=BLOCKS_ACROSS
        )
        for name in ("444", "422", "440", "411")
    },
    "optimised tables": written(optimize=1, rst_interval=BLOCKS_ACROSS),
    "upside down": with_segment(0xE1, exif(3)),
    "on its side": with_segment(0xE1, exif(6)),
    "an EXIF thumbnail": with_segment(0xE1, exif(1) + jpeg.encode(PICTURE[:40, :40], 50)),
    "a JFIF thumbnail": with_segment(0xE0, b"JFXX\0\x10" + jpeg.encode(PICTURE[:40, :40], 50)),
    "fill bytes": OURS[:2] + b"\xff\xff" + OURS[2:].replace(b"\xff\xd1", b"\xff\xff\xd1"),
    "padding after it": OURS + bytes(100),
    "a second picture after it": OURS + jpeg.encode(PICTURE[::-1], 50),
    "a lost restart": OURS.replace(b"\xff\xd2", b""),
    "a PNG": cv2.imencode(".png", PICTURE)[1].tobytes(),
}


@pytest.mark.parametrize("kind", FOREIGN)
def test_rows_of_any_jpeg_are_those_of_the_whole_picture(kind):
    whole = cv2.imdecode(np.frombuffer(FOREIGN[kind], np.uint8), cv2.IMREAD_COLOR)[..., ::-1]
    for top, bottom in [(0, 5), (20, 50), (47, 49), (70, 100), (0, 100)]:
        assert np.array_equal(Frame(0, None, FOREIGN[kind]).rows(top, bottom), whole[top:bottom])


@pytest.mark.parametrize(("top", "bottom"), [(-30, -10), (90, 500), (200, 300), (60, 20), (0, 0)])
def test_rows_are_sliced_as_an_array_is(top, bottom):
    assert np.array_equal(Frame(0, None, OURS).rows(top, bottom), jpeg.decode(OURS)[top:bottom])


@pytest.mark.parametrize("length", [0, 1, 3, 30, 170])
def test_a_cut_off_header_is_not_a_picture(length):
    with pytest.raises(ValueError, match="not a picture"):
        Frame(0, None, OURS[:length]).rows(0, 10)


def test_our_own_frames_are_decoded_only_in_part(monkeypatch):
    decode, heights = jpeg.decode, []
    monkeypatch.setattr(jpeg, "decode", lambda data: heights.append(len(decode(data))) or decode(data))
    Frame(0, None, OURS).rows(20, 40)
    assert heights == [32]
