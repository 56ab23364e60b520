"""The calibration's covariance against its real error, over many draws of the sensors along one flight."""

import numpy as np
import pytest

from sttr_sitl.results.report.series import true_pose_errors
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.tools.check.monte_carlo import simulate_estimation, snapshots
from sttr_sitl.tools.check.nominal import nominal_flight


def draws(count, *overrides):
    """The last errors in east, north, up, azimuth and elevation, and their σ: (draws, observers, 5)."""
    scenario = load_scenario("figure-eight-gps", ["perception.kind=synthetic", *overrides])
    config = onboard_config(scenario)
    moments = nominal_flight(scenario, config.cue)
    views, errors, sigmas = snapshots(moments, scenario), [], []
    for seed in range(count):
        last = simulate_estimation(scenario.model_copy(update={"seed": seed}), config, moments, views).trace[
            -1:
        ]
        errors.append(last["pose_error"][0, :, 0, :5] - true_pose_errors(last)[0])
        sigmas.append(last["pose_error"][0, :, 1, :5])
    return np.array(errors), np.array(sigmas)


def rms(values):
    return np.sqrt((values**2).mean(axis=(0, 1)))


def test_the_errors_shrink_and_match_their_sigmas():
    errors, sigmas = draws(20, "duration_s=3")
    assert (rms(errors) < 0.55 * np.array([0.82, 0.82, 1.22, np.radians(4.4), np.radians(1.6)])).all()
    assert rms(errors / sigmas) == pytest.approx([1] * 5, abs=0.35)
    assert np.abs(errors / sigmas).max() < 4.5


def test_the_team_does_not_grow_from_its_own_noise():
    errors, sigmas = draws(3, "duration_s=20")
    assert rms(errors / sigmas)[:2].max() < 1.7


def test_two_observers_know_less_and_say_so():
    errors, sigmas = draws(
        12, "duration_s=3", "observers.count=2", "camera.fov_deg=110", "pursuit.standoff_m=7"
    )
    _, of_three = draws(2, "duration_s=3", "camera.fov_deg=110", "pursuit.standoff_m=7")
    assert sigmas[..., 3].mean() > 1.1 * of_three[..., 3].mean()
    assert rms(errors / sigmas).max() < 1.6
