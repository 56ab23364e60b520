"""Choosing the target among boxes that all fit its track."""

import math

import numpy as np
import pytest

from sttr_sitl.autonomy.perception.association import Candidate, Expected, Priors, choose
from sttr_sitl.core.stamped import Detection

TRACK = Expected(np.array([1.0, 0, 0]), math.radians(1.7), 0.06)


def box_at(degrees, score):
    angle = math.radians(degrees)
    return Candidate(
        Detection(degrees, 0, 24, 12, score), np.array([math.cos(angle), math.sin(angle), 0]), 0.06
    )


@pytest.mark.parametrize(("stranger_deg", "trusted", "chosen"), [
    (1.5, True, None), (1.5, False, "stranger"), (4.0, True, "target"),
])  # fmt: skip
def test_of_two_boxes_that_fit_alike_neither_is_taken_while_an_estimate_carries_the_track(
    stranger_deg, trusted, chosen
):
    boxes = {"target": box_at(-1.0, 0.5), "stranger": box_at(stranger_deg, 0.75)}
    assert choose(list(boxes.values()), TRACK, Priors(TRACK, trusted)) is boxes.get(chosen)
