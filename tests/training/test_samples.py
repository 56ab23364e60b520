"""A training window's boxes must stay on its drones, whatever is done to it."""

import numpy as np
import pytest

from scripts.training.backgrounds import Photograph, view_of
from scripts.training.pictures import Picture
from scripts.training.samples import Place, Sampler, Window, degrade
from scripts.training.windows import Windows
from sttr_sitl.autonomy.perception.detector import PADDING_GREY


@pytest.fixture(scope="module")
def marked():
    image = np.zeros((200, 300, 3), np.uint8)
    image[96:105, 140:161] = 255
    return Picture("marked", image, np.array([[150.0, 100.0, 21.0, 9.0]]))


@pytest.mark.parametrize("zoom", [0.6, 1.0, 1.5])
def test_a_box_follows_its_drone_through_zoom_mirroring_skew_and_blur(marked, zoom):
    sampler, rng = Sampler([marked], [], sprites=2), np.random.default_rng(0)
    for _ in range(40):
        window = degrade(rng, sampler.cut(rng, Place(marked, marked.boxes[0, :2], zoom), 96), harshly=False)
        grey = window.image.mean(axis=2)
        weight = np.maximum(grey - (np.median(grey) + grey.max()) / 2, 0)
        v, u = ((index * weight).sum() / weight.sum() for index in np.indices(grey.shape))
        assert window.boxes[0, :2] == pytest.approx((u, v), abs=0.4)
        assert window.boxes[0, 2:4] == pytest.approx((21 * zoom, 9 * zoom), rel=0.01)


def test_a_pasted_drone_reaches_the_edge_of_its_box_and_a_bird_gets_none(marked):
    sampler, rng = Sampler([marked], [], sprites=20), np.random.default_rng(0)
    empty, centre = (
        Window(np.full((96, 96, 3), (40, 120, 250), np.uint8), np.zeros((0, 5))),
        np.array([40.0, 55.0]),
    )
    shares = []
    for _ in range(30):
        window = sampler.paste(rng, empty, centre, 50, "drone")
        for box in window.boxes:
            changed = np.argwhere((window.image != empty.image).any(axis=2))[:, ::-1]
            reach = np.abs(changed - centre).max(axis=0)
            assert box[:2].tolist() == [40, 55] and (reach <= box[2:4] / 2 + 4).all()  # 2 of blur
            shares.append(reach.max() / 25)
    assert len(shares) > 20 and np.median(shares) == pytest.approx(1, abs=0.06)
    bird = sampler.paste(rng, empty, centre, 50, "bird")
    assert not len(bird.boxes) and (bird.image != empty.image).any()


def test_a_window_s_differences_show_a_pasted_drone_where_its_box_is_even_in_a_mirror():
    grey = Picture("grey", np.full((200, 300, 3), 200, np.uint8), np.zeros((0, 4)))
    windows = Windows(Sampler([grey], [], sprites=16), {"pasted airframe": 1}, tracks=True)
    shown = []
    for window in windows.batch(np.random.default_rng(0), 60, 64, 1):
        darker = window.image[..., 4].astype(int) < PADDING_GREY - 60
        if (
            len(window.boxes)
            and darker.sum() > 15
            and window.image[..., :3].min() < window.image[0, 0].min() - 60
        ):
            offsets = np.argwhere(darker)[:, ::-1] - window.boxes[0, :2]
            shown.append((np.abs(offsets) <= window.boxes[0, 2:4] / 2 + 4).all())
    assert len(shown) > 10 and np.mean(shown) > 0.85


@pytest.mark.parametrize("kind", list(Photograph))
def test_a_background_keeps_a_photograph_s_sky_above_its_ground_unless_it_is_from_above(kind):
    photograph = np.zeros((800, 1600, 3), np.uint8)
    photograph[:400] = 255
    views = [view_of(np.random.default_rng(seed), photograph, kind) for seed in range(12)]
    upright = [view[: len(view) // 4].mean() >= view[-len(view) // 4 :].mean() for view in views]
    assert all(upright) == (kind != Photograph.FROM_ABOVE)
    assert max(max(view.shape) for view in views) <= 640
