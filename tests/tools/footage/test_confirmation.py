"""Which linked boxes count as a drone."""

import pytest

from sttr_sitl.core.stamped import Detection
from sttr_sitl.tools.footage.confirmation import Hit, Linker


@pytest.mark.parametrize(("strong_boxes", "strong_score", "tracks"), [(2, 0.8, 0), (3, 0.8, 1), (0, 0.5, 1)])
def test_a_track_of_middling_boxes_needs_three_strong_ones(strong_boxes, strong_score, tracks):
    linker = Linker(640, strong_score)
    for search in range(10):
        box = Detection(100 + 3 * search, 80, 12, 6, 0.9 if search < strong_boxes else 0.65)
        linker.add(search / 5, [Hit(search, 6 * search, search / 5, box, flying=True)])
    assert len(linker.tracks()) == tracks


def test_two_drones_side_by_side_keep_their_tracks_through_a_pan():
    """The pan puts the left drone's box nearest to the right drone's track."""
    linker = Linker(640, 0.8)
    places = [(100, 140)] * 4 + [(130, 170)]
    for search, both in enumerate(places):
        boxes = [Detection(u, 80, 12, 6, 0.9) for u in both]
        linker.add(search / 5, [Hit(search, search, search / 5, box, flying=True) for box in boxes])
    assert sorted((track.hits[0].box.u, track.hits[-1].box.u) for track in linker.tracks()) == [
        (100, 130),
        (140, 170),
    ]
