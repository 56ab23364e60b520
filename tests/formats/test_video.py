"""A video is read as a player shows it, whichever way its pixels are stored."""

from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.calibration import read_calibration
from sttr_sitl.formats.frames import read_pictures, stored_size

WIDTH, HEIGHT, SPOT = 96, 64, (71.5, 15.5)
SHOWN = np.zeros((HEIGHT, WIDTH, 3), np.uint8)
SHOWN[12:20, 68:76] = 255


def write(path, stored, degrees=0, mirrored=False, pixel_aspect=None):
    """A player turns `stored` anticlockwise by `degrees`, and then mirrors it."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 10, {"crf": "0", "preset": "ultrafast"})
        stream.height, stream.width = stored.shape[:2]
        if degrees or mirrored:
            stream.set_display_rotation(degrees, hflip=mirrored)
        if pixel_aspect:
            stream.codec_context.sample_aspect_ratio = pixel_aspect
        for _ in range(3):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(stored.copy(), format="rgb24")))
        container.mux(stream.encode())
    return path


def assert_shown(video):
    found = list(read_pictures(video))
    assert [picture.image.shape for picture in found] == [SHOWN.shape] * 3
    for picture in found:
        spot = cv2.moments(picture.image[..., 1])
        assert (spot["m10"] / spot["m00"], spot["m01"] / spot["m00"]) == pytest.approx(SPOT, abs=0.1)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, -90])
def test_every_turn_and_mirror_is_undone(tmp_path, degrees, mirrored):
    stored = np.rot90(SHOWN[:, ::-1] if mirrored else SHOWN, -degrees // 90)
    assert_shown(write(tmp_path / "a.mp4", stored, degrees, mirrored))
    assert stored_size(tmp_path / "a.mp4") is None


@pytest.mark.parametrize(("name", "width"), [("a.ts", 72), ("a.mp4", 48), ("a.mkv", 108)])
def test_pixels_are_made_square(tmp_path, name, width):
    stored = cv2.resize(SHOWN, (width, HEIGHT), interpolation=cv2.INTER_AREA)
    assert_shown(write(tmp_path / name, stored, pixel_aspect=Fraction(WIDTH, width)))
    assert stored_size(tmp_path / name) == (width, HEIGHT)


def test_pixels_are_made_square_before_the_turn(tmp_path):
    stored = cv2.resize(np.rot90(SHOWN).copy(), (48, WIDTH), interpolation=cv2.INTER_AREA)
    assert_shown(write(tmp_path / "a.mp4", stored, -90, pixel_aspect=Fraction(4, 3)))
    assert stored_size(tmp_path / "a.mp4") == (WIDTH, 48)


@pytest.mark.parametrize("sized", [True, False])
@pytest.mark.parametrize(("width", "fx"), [(1920, 1600), (1440, 1200)])
def test_a_calibration_may_be_for_the_stored_or_the_shown_size(tmp_path, width, fx, sized):
    size = f"width: {width}\nheight: 1080\n" if sized else ""
    (tmp_path / "a.yaml").write_text(f"{size}K: [{fx}, 0, {width / 2 - 0.5}, 0, 1600, 539.5, 0, 0, 1]\n")
    camera = read_calibration(tmp_path / "a.yaml", (1920, 1080), recorded=True, stored=(1440, 1080))
    assert (camera.width, camera.fx, camera.fy, camera.cx) == pytest.approx((1920, 1600, 1600, 959.5))


def test_a_frame_is_not_stretched_past_the_limit(tmp_path):
    video = write(tmp_path / "a.mp4", np.zeros((512, 512, 3), np.uint8), pixel_aspect=Fraction(200))
    with pytest.raises(InputError, match="102400 × 512 is past the limit"):
        list(read_pictures(video))
