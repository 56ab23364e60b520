"""Choosing the target among boxes that all fit its track."""

import math

import numpy as np
import pytest

from sttr_sitl.autonomy.perception.association import Candidate, Expected, Priors, assign, choose, identify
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


def test_teammates_are_the_boxes_that_the_joint_assignment_is_sure_of():
    rng = np.random.default_rng(0)
    found = 0
    for _ in range(300):
        azimuths_deg = rng.uniform(-40, 40, 3)
        shared = rng.normal(0, rng.choice([0.002, 0.02, 0.1]), (3, 4))
        vehicles = [
            Expected(box_at(degrees, 1).direction, 0.02, 0.06, shared=shared, member=member)
            for degrees, member in zip(azimuths_deg, [None, 1, 2], strict=True)
        ]
        boxes = [box_at(degrees, 1) for degrees in azimuths_deg + rng.normal(0, 2, 3)]
        sure = np.argwhere(assign(boxes, vehicles)[1:] >= 0.9)
        teammates = identify(boxes, Priors(vehicles[0], True, vehicles[1:]), target=None)
        assert {member: each.box for member, each in teammates.items()} == {
            row + 1: boxes[column].box for row, column in sure
        }
        found += len(sure)
    assert 200 < found < 550
