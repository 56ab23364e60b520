"""The search of a sequence: its sweep, and what it confirms, with the shipped networks and with a user's."""

import numpy as np
import pytest

from sttr_sitl.autonomy.perception.finder import ON_FOOTAGE, DroneFinder, Effort
from sttr_sitl.autonomy.perception.networks import describe_runtime, load_networks
from sttr_sitl.autonomy.perception.search import SWEEP_S, Sweep, tiles_of
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Detection
from tests.autonomy.perception.clutter import view, with_drone


@pytest.fixture(scope="module")
def shipped():
    return load_networks(PerceptionSettings()).detector


def confirmed(detector, frames, effort=ON_FOOTAGE):
    finder = DroneFinder(detector, effort)
    found = []
    for frame in frames:
        finder.observe(frame)
        found.append([track.box.centre for track in finder.search()])
    return found


@pytest.mark.parametrize("size", [(128, 128), (640, 480), (1280, 720), (1919, 1081)])
@pytest.mark.parametrize("rate_hz", [5, 10, 30, 60])
def test_a_sweep_covers_every_pixel_at_both_sizes_in_time_and_begins_where_it_is_told(shipped, size, rate_hz):
    sweep = Sweep(Effort.in_flight(rate_hz).sweep_frames)
    corner = np.subtract(size, 1)
    frames = [sweep.next_tiles(tiles_of(shipped, *size), corner) for _ in range(int(SWEEP_S * rate_hz))]
    assert frames[0][0].distance_px(corner) == 0 and frames[0][0].shrink == 1
    for shrink in (1, 3):
        covered = np.zeros(size[::-1], bool)
        for tile in (tile for tiles in frames for tile in tiles if tile.shrink == shrink):
            covered[tile.top : tile.bottom, tile.left : tile.right] = True
        assert covered.all()


@pytest.mark.parametrize("grey", [45, 220])
def test_a_drone_before_a_wood_is_reported_by_its_third_frame_and_nothing_else_is(shipped, grey):
    places = [np.array([190.0 + 3 * step, 150 - step]) for step in range(6)]
    found = confirmed(shipped, (view(step, place, grey=grey) for step, place in enumerate(places)))
    for boxes, place in list(zip(found, places, strict=True))[2:]:
        assert len(boxes) == 1 and boxes[0] == pytest.approx(place, abs=2.5)


def test_a_sweep_finds_it_too_and_then_follows_it_in_every_frame(shipped):
    found = confirmed(shipped, (view(step, (330, 200)) for step in range(10)), Effort.in_flight(10))
    assert all(len(boxes) == 1 and boxes[0] == pytest.approx((330, 200), abs=2.5) for boxes in found[6:])


def test_a_hovering_drone_gets_its_verdict_although_surer_ones_are_crossing(shipped):
    def crowded(step):
        frame = view(step, (330, 200), pan=(0, 0), grey=235)
        for row in range(5):
            frame.image[:] = with_drone(frame.image, (60 + 7 * step, 40 + 45 * row), grey=235)
        return frame

    finder = DroneFinder(shipped, Effort.in_flight(10))
    for frame in map(crowded, range(8)):
        finder.observe(frame)
        finder.search()
    hovering = [track for track in finder._tracks if abs(track.box.u - 330) < 4]
    assert hovering and hovering[0].verdicts and hovering[0].frame is frame


def test_an_empty_wood_gives_nothing(shipped):
    assert not any(confirmed(shipped, map(view, range(6))))


class Credulous:
    """A user's detector, which is sure of the brightest thing in any picture."""

    def detect(self, image):
        rows, columns = np.nonzero(image[..., 2] > 200)
        return [Detection(columns.mean(), rows.mean(), 22, 10, 0.9)] if len(rows) > 20 else []


def test_a_plug_in_searches_whole_frames_as_it_always_has():
    assert [tile[:4] for tile in tiles_of(Credulous(), 1280, 720)] == [(0, 0, 1280, 720)] * 2


@pytest.mark.parametrize(("step_px", "reported"), [((0, 0), True), ((-7.3, -1.6), False)])
def test_a_users_detector_keeps_what_crosses_the_scenery_and_loses_what_is_painted_on_it(step_px, reported):
    frames = (view(step, np.add((140, 150), np.multiply(step_px, step)), grey=255) for step in range(5))
    assert [bool(boxes) for boxes in confirmed(Credulous(), frames)][2:] == [reported] * 3


def test_the_threads_and_the_provider_are_named_and_one_that_is_not_installed_is_refused():
    said = describe_runtime(PerceptionSettings(threads=2, provider="cpu"))
    assert said == "ONNX networks run on the cpu provider, with 2 threads."
    with pytest.raises(InputError, match=r"perception\.provider: .* has no xnnpack\. It has .*cpu"):
        load_networks(PerceptionSettings(provider="xnnpack"))
