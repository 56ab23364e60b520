"""Association, trust and separation with poses that are only roughly known."""

import math

import numpy as np
import pytest

from sttr_sitl.autonomy.perception.association import Candidate, Expected, Priors, assign, choose
from sttr_sitl.autonomy.pursuit.obstacles import Obstacle
from sttr_sitl.autonomy.pursuit.safety import SafetyFilter
from sttr_sitl.autonomy.pursuit.settings import SafetySettings
from sttr_sitl.autonomy.pursuit.yaw import TeammateAim
from sttr_sitl.core.geometry.frames import azimuth, from_euler
from sttr_sitl.core.stamped import Detection, Gyro, Odometry, Sensors, Sighting
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.runner.team import Team
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.truth import TrueState

STILL, BOX = np.zeros(3), Detection(0, 0, 1, 1, 1)


def toward(degrees):
    return from_euler(0, 0, math.radians(degrees))[:, 0]


def test_a_pointing_error_that_moves_all_boxes_alike_does_not_swap_them():
    heading_error = np.array([[math.radians(12)], [0], [0]])
    vehicles = [Expected(toward(angle), 0.01, 0.03, shared=heading_error) for angle in (0, 14)]
    boxes = [
        Candidate(BOX, toward(angle), 0.03) for angle in (13, 27)
    ]  # the first is nearest to the wrong one
    assert assign(boxes, vehicles) == pytest.approx(np.eye(2), abs=0.05)
    assert assign(boxes[:1], vehicles).max() < 0.9


def trusted_steps(places, watched, heading_errors_deg, profile):
    """Observers that hover with each camera on the place that `watched` gives, taken for the target."""
    scenario = load_scenario(
        "figure-eight",
        ["perception.kind=synthetic", f"observers.count={len(places)}", f"sensors.profile={profile}"],
    )
    config = onboard_config(scenario)
    team, trusted = Team(scenario, config), 0
    box = Detection(config.camera.cx, config.camera.cy, 20, 9, 1)
    truth = {
        name: TrueState(np.array(place, float), STILL, np.eye(3))
        for name, place in zip(config.team, places, strict=True)
    }
    for step in range(1, 40):
        t, sensors = step / 10, {}
        for (name, own), seen, error in zip(truth.items(), watched, heading_errors_deg, strict=True):
            attitude = from_euler(0, math.radians(-10), azimuth(seen - own.position) + math.radians(error))
            gyro, odometry = (
                Gyro(t - np.arange(10)[::-1] / 100, np.zeros((10, 3))),
                Odometry(t, own.position, STILL, attitude),
            )
            sensors[name] = Sensors(
                t, odometry, gyro, scenario.camera.body_from_camera(), sighting=Sighting(box, 0.5)
            )
        outputs, _ = team.step(t, "pursuit", sensors, truth)
        trusted += sum(each.estimate is not None and each.estimate.trusted for each in outputs.values())
    return trusted


A, B, C = np.array([0, 0, 12]), np.array([17, 0, 12]), np.array([8, 15, 12])


@pytest.mark.parametrize("profile", ["ideal", "gps"])
@pytest.mark.parametrize("errors", [(8, -8), (6, 0), (12, -4)])
def test_two_observers_that_watch_each_other_never_make_a_trusted_target(profile, errors):
    assert trusted_steps([A, B], [B, A], errors, profile) == 0


def test_nor_do_two_that_watch_a_third_but_a_real_target_is_trusted():
    assert trusted_steps([A, B, C], [C, C, A], (0, 0, 0), "ideal") == 0
    assert trusted_steps([A, B], [C, C], (0, 0), "ideal") > 60


@pytest.mark.parametrize("sigma_m", [0, 1, 3])
def test_the_separation_grows_with_what_is_unknown_along_the_way_to_a_teammate(sigma_m):
    safety, position = SafetyFilter(SafetySettings()), np.array([0.0, 0, 10])
    teammate = Obstacle(np.array([30.0, 0, 10]), STILL, covariance=np.diag([sigma_m**2, 50, 50]))
    for step in range(200):
        position = (
            position + 0.1 * safety.apply(step / 10, position, np.array([5.0, 0, 0]), 0, [teammate]).velocity
        )
    assert 30 - position[0] == pytest.approx(4 + 2.5 * sigma_m, abs=0.05)


@pytest.mark.parametrize(("teammate_deg", "offset_deg"), [(30, 0), (45, 12), (-50, -17), (80, 0)])
def test_the_camera_turns_to_a_teammate_only_as_far_as_keeps_the_target_in_view(teammate_deg, offset_deg):
    aim = TeammateAim(math.radians(80))
    offsets = [aim.offset(step / 10, 0.0, {1: math.radians(teammate_deg)}, ()) for step in range(30)]
    assert math.degrees(offsets[-1]) == pytest.approx(offset_deg)


@pytest.mark.parametrize(
    ("score", "off_deg", "taken"), [(0.21, 5.5, False), (0.21, 1, True), (0.8, 5.5, True)]
)
def test_a_weak_box_continues_a_track_only_from_close_by(score, off_deg, taken):
    track = Expected(toward(0), math.radians(1.7), 0.03)
    box = Candidate(Detection(0, 0, 1, 1, score), toward(off_deg), 0.03)
    assert (choose([box], track, Priors(track, trusted=True)) is box) == taken
