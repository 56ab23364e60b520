"""Absurd perception and camera settings are refused by their key and limit."""

import pytest

from sttr_sitl import InputError, load_scenario


@pytest.mark.parametrize(
    ("key", "value", "limit"),
    [
        ("camera.offset_m", [0, 1e200, 0], "100"),
        ("camera.offset_m", [-101, 0, 0], "-100"),
        ("perception.synthetic.smallest_px", 1e9, "4096"),
        ("perception.detector", "x" * 5000, "1000"),
        ("perception.detector_class", 10**30, "100000"),
        ("perception.detector_class", -1, "0"),
        ("perception.detector_class", "x" * 5000, "200"),
    ],
    ids=lambda value: str(value)[:32],
)
def test_a_value_beyond_its_limit_is_refused(key, value, limit):
    with pytest.raises(InputError, match=rf"(?s){key}.*\b{limit.lstrip('-')}\b"):
        load_scenario("figure-eight", {key: value})
