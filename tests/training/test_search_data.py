"""What the search's networks learn from: cut-outs, mined mistakes, windows and close-ups."""

import cv2
import numpy as np
import pytest

from scripts.training.close_ups import CloseUps, fits
from scripts.training.cutouts import cut_out
from scripts.training.mistakes import Mistakes, mine
from scripts.training.pictures import Picture
from scripts.training.samples import Sampler, Window, distort
from scripts.training.windows import Windows
from sttr_sitl.core.stamped import Detection

BOX = np.array([100.0, 60.0, 41.0, 21.0])


def cross_on(background):
    """A dark cross that fills `BOX`."""
    image = background.astype(np.uint8).copy()
    image[58:63, 80:121] = image[50:71, 98:103] = 20
    return image


def sky():
    return np.linspace(150, 220, 200)[None, :, None] * np.ones((120, 1, 3))


class Blobs:
    """A detector that boxes every dark patch."""

    def detect(self, image):
        _, _, extents, centres = cv2.connectedComponentsWithStats((image[..., 0] < 100).astype(np.uint8))
        return [
            Detection(*centre, *extent[2:4], 0.5) for extent, centre in zip(extents, centres, strict=True)
        ][1:]


def test_a_cut_out_holds_the_drone_and_none_of_its_sky():
    sprite = cut_out(cross_on(sky()), BOX)
    opaque = sprite.pixels[..., 3] > 0
    assert opaque.sum() == 41 * 5 + 21 * 5 - 25
    assert (sprite.pixels[opaque] == (20, 20, 20, 255)).all() and not sprite.pixels[~opaque].any()
    assert sprite.size * len(opaque) == pytest.approx((41, 21), abs=1)


def test_nothing_is_cut_out_of_clutter_or_an_empty_sky_or_at_the_pictures_edge():
    clutter = np.random.default_rng(0).uniform(100, 250, (120, 200, 3))
    assert cut_out(cross_on(clutter), BOX) is None
    assert cut_out(sky().astype(np.uint8), BOX) is None
    assert cut_out(cross_on(sky())[:, :110], BOX) is None


def test_mining_keeps_the_boxes_on_no_drone_and_is_not_done_twice(tmp_path):
    image = cross_on(sky())
    image[90:110, 20:40] = 20
    pictures = [Picture("one", image, BOX[None])]
    rows = mine(Blobs(), pictures, tmp_path)
    assert rows[:, 1:3] == pytest.approx(np.array([[29.5, 99.5]] * 2), abs=1.5)
    assert (mine(None, pictures, tmp_path) == rows).all()
    assert not len(mine(Blobs(), [Picture("other", cross_on(sky()), BOX[None])], tmp_path))


def test_a_mistake_that_still_fools_the_verifier_is_drawn_more_often():
    picture = Picture("one", cross_on(sky()), BOX[None])
    mistakes = Mistakes([([picture], np.array([[0, 10, 10, 1, 10, 0.5]] * 2))])
    for _ in range(5):
        mistakes.judged(0, 0.0)
        mistakes.judged(1, 0.9)
    assert np.mean(mistakes.draw(np.random.default_rng(0), 500)) > 0.95


@pytest.mark.parametrize(
    ("u", "size", "expected"),
    [(100, 41, True), (110, 25, True), (130, 41, False), (100, 8, False), (100, 120, False)],
)
def test_a_box_fits_only_if_it_is_on_a_drone_and_about_as_large(u, size, expected):
    assert fits(BOX[None], np.array([u, 60.0]), size) is expected


def test_close_ups_of_drones_show_something_and_those_of_mistakes_in_an_empty_sky_do_not():
    picture = Picture("one", cross_on(sky()), BOX[None])
    mistakes = Mistakes([([picture], np.array([[0, 30, 100, 1, 10, 0.5]]))])
    close_ups = CloseUps(Sampler([picture], [[picture]], 2), mistakes)
    batch = close_ups.batch(np.random.default_rng(0), 100)
    contrasts = np.array([np.ptp(cv2.blur(each.image, (6, 6))[16:48, 16:48, 1]) for each in batch])
    drones, empty = np.array([(each.is_drone, each.mistake == 0) for each in batch]).T
    assert 30 < drones.sum() < 60 and not (drones & empty).any()
    assert np.percentile(contrasts[drones], 10) > np.percentile(contrasts[empty], 90)


def test_a_distorted_windows_box_is_still_round_what_it_was_round():
    image = cv2.ellipse(np.zeros((96, 96, 3), np.uint8), (35, 55), (15, 6), 0, 0, 360, (255,) * 3, -1)
    for seed in range(20):
        window = distort(np.random.default_rng(seed), Window(image, np.array([[35.0, 55, 31, 13, 1]])))
        left, top, width, height = cv2.boundingRect((window.image[..., 0] > 127).astype(np.uint8))
        outline = left + (width - 1) / 2, top + (height - 1) / 2, width, height
        assert window.boxes[0, :4] == pytest.approx(outline, abs=1.6)


def test_a_mosaics_boxes_are_on_its_drones():
    picture = Picture("one", cross_on(sky()), BOX[None])
    windows = Windows(Sampler([picture], [], 2), {"simulated drone": 1})
    mosaics = windows.batch(np.random.default_rng(0), 18, 64, 3)
    assert [(each.image.shape, len(each.boxes)) for each in mosaics] == [((192, 192, 3), 9)] * 2
    for each in mosaics:
        u, v = each.boxes[:, :2].round().astype(int).T
        assert (each.image[v, u].mean(axis=1) < 100).all()
