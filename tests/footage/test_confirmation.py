"""Which linked boxes count as a drone."""

import pytest

from sttr_sitl.footage.confirmation import Hit, Linker
from sttr_sitl.stamped import Detection


@pytest.mark.parametrize(("width", "score", "tracks"), [(6, 0.65, 0), (6, 0.9, 1), (20, 0.65, 1)])
def test_a_speck_needs_a_higher_score_than_a_box_that_shows_a_shape(width, score, tracks):
    linker = Linker(640)
    for search in range(10):
        box = Detection(100 + 3 * search, 80, width, width / 2, score)
        linker.add(search / 5, [Hit(search, 6 * search, search / 5, box, flying=True)])
    assert len(linker.tracks()) == tracks
