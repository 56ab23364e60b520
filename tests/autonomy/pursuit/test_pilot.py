"""The pilot's take-off under a low ceiling, and when it leaves a landing to the autopilot."""

import math

import numpy as np

from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.autonomy.pursuit.own_state import OwnState
from sttr_sitl.autonomy.pursuit.pilot import Pilot
from sttr_sitl.core.stamped import Odometry, Teammate
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario

STILL = np.zeros(3)
CUE = np.array([-10.0, 0.0, 10.0])
"""A standoff west of the origin, so that the first observer takes off under its place."""


def make_pilot(*overrides):
    return Pilot("obs0", onboard_config(load_scenario("figure-eight", list(overrides)), cue=CUE))


def decide(pilot, t, position, *, land=False, on_ground=False, teammate_at=None):
    own = OwnState(
        odometry=Odometry(t, np.array(position, float), STILL, np.eye(3)),
        correction=STILL,
        azimuth_error=0.0,
        measurement=None,
        range_m=math.inf,
        teammates_seen=(),
        land=land,
        camera_on=True,
        on_ground=on_ground,
    )
    teammates = {} if teammate_at is None else {"obs1": Teammate(t, np.array(teammate_at, float), STILL)}
    return pilot.fly(t, own, estimate=None, teammates=teammates, teammate_bearings=())


def test_a_take_off_ends_though_the_margin_for_the_gps_keeps_it_far_under_the_ceiling():
    pilot = make_pilot("sensors.profile=gps", "safety.ceiling_m=11")
    position = np.zeros(3)
    for step in range(100):
        decision = decide(pilot, step / 10, position)
        position = position + decision.setpoint.velocity / 10
    assert decision.status.state == MissionState.SEARCH
    assert 6 < position[2] < 11 - 2.5 * 1.5


def test_a_vehicle_on_the_ground_does_not_take_off_to_find_a_better_spot():
    beside = {"land": True, "teammate_at": (2, 0, 0)}
    assert decide(make_pilot(), 0, (0, 0, 0.1), on_ground=True, **beside).setpoint is None
    assert decide(make_pilot(), 0, (0, 0, 5), **beside).setpoint is not None


def test_a_landing_is_never_taken_back_from_the_autopilot():
    pilot = make_pilot()
    assert decide(pilot, 0.0, (0, 0, 10), land=True).setpoint is None
    assert decide(pilot, 0.1, (0, 0, 10), land=True, teammate_at=(1, 0, 5)).setpoint is None
