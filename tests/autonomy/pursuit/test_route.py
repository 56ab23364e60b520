"""The flights out and home, and landings beside keep-out volumes, flown by a pilot with a point mass."""

import math

import numpy as np
import pytest

from sttr_sitl.autonomy.observer import MAIN, Observer
from sttr_sitl.autonomy.pursuit.mission import MissionState, StateReason
from sttr_sitl.autonomy.pursuit.own_state import OwnState
from sttr_sitl.autonomy.pursuit.pilot import Pilot
from sttr_sitl.core.stamped import Gyro, Odometry, Sensors
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario

CUE = np.array([0.0, 0.0, 10.0])
PERIOD_S = 0.1


def make_config(*overrides):
    scenario = load_scenario(
        "figure-eight", ["perception.kind=synthetic", "mission={fly_out: true, end: return}", *overrides]
    )
    return onboard_config(scenario, cue=CUE)


class Flight:
    """One pilot, alone in the sky, whose vehicle answers its setpoints with a lag of 0.4 s."""

    def __init__(self, pad, *overrides):
        config = make_config(*overrides)
        self.volumes = config.settings.safety.keep_out
        self.pilot = Pilot("obs0", config)
        self.position = np.array([*pad, 0.0])
        self.velocity = np.zeros(3)
        self.path = []

    def step(self, *, land=False, on_ground=False, **orders):
        t = len(self.path) * PERIOD_S
        own = OwnState(
            odometry=Odometry(t, self.position, self.velocity, np.eye(3)),
            correction=np.zeros(3),
            azimuth_error=0.0,
            measurement=None,
            range_m=math.inf,
            teammates_seen=(),
            land=land,
            camera_on=False,
            on_ground=on_ground,
            **orders,
        )
        decision = self.pilot.fly(t, own, estimate=None, teammates={}, teammate_bearings=())
        if decision.setpoint is not None:
            self.velocity = self.velocity + (decision.setpoint.velocity - self.velocity) / 4
            self.position = self.position + self.velocity * PERIOD_S
        self.path.append(self.position)
        return decision

    def until_search(self):
        assert any(self.step().status.state == MissionState.SEARCH for _ in range(900))

    def until_hand_over(self, **orders):
        """Return the status with which it leaves the vehicle to the autopilot."""
        decisions = (self.step(**orders) for _ in range(900))
        return next(each.status for each in decisions if each.setpoint is None)

    def least_clearance_m(self):
        return min(volume.clearance(point)[1] for volume in self.volumes for point in self.path)


@pytest.mark.parametrize("top_m", [25, 1000], ids=["over", "round"])
def test_it_flies_out_past_a_wall_and_home_again(top_m):
    flight = Flight((60, 2), f"safety.keep_out=[{{centre_m: [35, 0], size_m: [4, 30], top_m: {top_m}}}]")
    flight.until_search()
    assert flight.position == pytest.approx([9.8, 0, 12.1], abs=1.1)
    assert flight.until_hand_over(go_home=True).reason == StateReason.AT_PAD
    assert flight.position[:2] == pytest.approx([60, 2], abs=0.3)
    assert flight.least_clearance_m() > 0.7
    assert (max(point[2] for point in flight.path) > 25) == (top_m == 25)


def test_it_finds_the_way_out_of_a_yard_whose_walls_are_too_tall_to_fly_over():
    walls = [
        "{centre_m: [35, 0], size_m: [2, 30]}",
        "{centre_m: [50, 15], size_m: [32, 2]}",
        "{centre_m: [50, -15], size_m: [32, 2]}",
    ]
    flight = Flight((45, 2), f"safety.keep_out=[{', '.join(walls)}]")
    flight.until_search()
    assert flight.position == pytest.approx([9.8, 0, 12.1], abs=1.1)
    assert flight.least_clearance_m() > 0.7


@pytest.mark.parametrize("ceiling_m", [60, 14], ids=["over", "round"])
def test_the_flight_out_stays_clear_of_wherever_the_target_may_be(ceiling_m):
    flight = Flight((-40, 0), "pursuit.cue_sigma_m=8", f"safety.ceiling_m={ceiling_m}")
    flight.until_search()
    assert flight.position[0] > 11
    assert min(math.dist(point, CUE) for point in flight.path) > 8 + 3


def test_it_only_climbs_for_as_long_as_it_stands_on_the_ground():
    flight = Flight((60, 0))
    for _ in range(200):
        flight.position = np.array([60.0, 0.0, 0.0])
        velocity = flight.step(on_ground=True).setpoint.velocity
    assert velocity == pytest.approx([0, 0, 3], abs=1e-3)


def test_a_search_place_moves_off_a_tree():
    flight = Flight((40, 30), "safety.keep_out=[{centre_m: [10, 0], radius_m: 2, top_m: 18}]")
    flight.until_search()
    assert flight.position[2] < 13.2 and flight.least_clearance_m() > 0.9


@pytest.mark.parametrize(("pad", "flown_up"), [((14, 5), False), ((60, 0), True)])
def test_it_searches_from_where_it_is_if_that_is_near_or_a_pilot_flew_it_there(pad, flown_up):
    flight = Flight(pad)
    if flown_up:
        flight.step(hold="waiting", on_ground=True)
        flight.step(hold="waiting")
    flight.until_search()
    assert flight.position[:2] == pytest.approx(pad)


def test_home_is_where_it_last_stood_though_a_pilot_flew_it_off_and_its_camera_has_failed():
    flight = Flight((0, 40))
    flight.step(hold="waiting", on_ground=True)
    flight.position = np.array([20.0, 30.0, 0.0])
    flight.step(hold="waiting", on_ground=True)
    flight.position = np.array([10.0, 0.0, 12.0])
    flight.step(hold="waiting")
    flight.until_search()
    flight.until_hand_over(go_home=True, hold="its camera is silent")
    assert flight.position[:2] == pytest.approx([20, 30], abs=0.3)


def test_an_order_to_land_ends_a_return_where_it_is():
    flight = Flight((60, 0))
    flight.until_search()
    while flight.position[0] < 25:
        assert flight.step(go_home=True).status.state == MissionState.RETURN
    assert flight.until_hand_over(go_home=True, land=True).reason == StateReason.LANDING_CALLED
    assert flight.position[0] < 32


def test_it_lands_where_it_is_if_the_way_home_is_blocked():
    flight = Flight((60, 0), "safety.fence_m=70", "safety.keep_out=[{centre_m: [35, 0], size_m: [4, 200]}]")
    flight.step(hold="waiting", on_ground=True)
    flight.position = np.array([10.0, 0.0, 12.0])
    flight.step(hold="waiting")
    assert flight.until_hand_over(go_home=True).reason == StateReason.WAY_HOME_BLOCKED
    assert flight.least_clearance_m() > 0.7


def test_a_vehicle_on_the_ground_does_not_take_off_to_fly_home():
    assert Flight((10, 0)).step(go_home=True, on_ground=True).setpoint is None


@pytest.mark.parametrize(
    "volumes",
    [
        "{centre_m: [10, 1], size_m: [70, 50], top_m: 6}",
        "{centre_m: [10, 3], size_m: [30, 10], top_m: 6}, {centre_m: [10, -3], size_m: [60, 2], top_m: 30}",
        "{centre_m: [10, 4], size_m: [20, 10], top_m: 6}, {centre_m: [10, -6], size_m: [20, 10], top_m: 4}",
    ],
    ids=["a wide roof", "a roof beside a wall", "two roofs"],
)
def test_a_landing_in_place_first_moves_clear_of_what_is_beneath_it(volumes):
    flight = Flight((10, 0), f"safety.keep_out=[{volumes}]")
    flight.position = np.array([10.0, 0.0, 12.0])
    flight.until_hand_over(land=True)
    assert min(volume.level_clearance(flight.position)[1] for volume in flight.volumes) > 1.5
    assert flight.least_clearance_m() > 0.7


def test_a_volume_overhead_does_not_move_a_landing():
    flight = Flight((10, 0), "safety.keep_out=[{centre_m: [10, 0], radius_m: 20, bottom_m: 30}]")
    flight.position = np.array([10.0, 0.0, 12.0])
    assert flight.step(land=True).setpoint is None


@pytest.mark.parametrize(
    ("end", "land", "state"), [("land", False, "land"), ("return", False, "return"), ("return", True, "land")]
)
def test_the_end_of_the_pursuit_does_what_the_mission_says(end, land, state):
    observer = Observer("obs0", make_config(f"mission.end={end}"), None)
    odometry = Odometry(0.0, np.array([10.0, 0.0, 12.0]), np.zeros(3), np.eye(3))
    gyro = Gyro(np.zeros(1), np.zeros((1, 3)))
    observer.sense(Sensors(0.0, odometry, gyro, np.eye(3), land=land, pursuit_over=True))
    assert observer.act({MAIN: []}).state == state
