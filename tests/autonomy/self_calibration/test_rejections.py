"""When rejected sightings make the calibrator start again."""

import pytest

from sttr_sitl.autonomy.self_calibration.rejections import Rejections


@pytest.mark.parametrize(
    ("observers", "rejected", "blamed"),
    [
        pytest.param([0, 0, 0, 1, 1, 2, 2], [0, 0, 0, 1, 0, 0, 0], False, id="one wrong box"),
        pytest.param([0, 0, 0, 1, 2, 2, 2], [0, 0, 0, 1, 0, 0, 0], True, id="one camera shut out"),
        pytest.param([0, 0, 1, 1, 2, 2], [0, 1, 0, 1, 0, 1], True, id="half of all"),
    ],
)
def test_only_many_or_lasting_rejections_are_the_filters_fault(observers, rejected, blamed):
    rejections = Rejections()
    for step in range(30):
        rejections.count(step / 10, observers, rejected)
        assert step > 1 or not rejections.blame_the_filter
    assert rejections.blame_the_filter == blamed
