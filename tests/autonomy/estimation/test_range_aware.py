import math
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sttr_sitl.autonomy.estimation.range_aware import manoeuvres
from sttr_sitl.autonomy.estimation.range_aware.biases import MAX_SLOTS, Slots
from sttr_sitl.autonomy.estimation.range_aware.filter import START_SIGMAS, RangeAware
from sttr_sitl.autonomy.estimation.range_aware.screening import linearise
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.tools.estimate.draws import across, unit
from sttr_sitl.tools.estimate.point_mass import ground_draws, pursuit_draws
from sttr_sitl.tools.paper.lockstep import run_lockstep
from tests.autonomy.estimation.scenes import CAMERAS, VELOCITY, line, measure, ticks, views_of


def errors(draws, **settings):
    """Position and velocity RMSE from 10 s on."""
    estimator = RangeAware(
        EstimatorSettings(**{"bearing_sigma_deg": 0.2, "rate_sigma_deg_s": 0.5} | settings)
    )
    found = (run_lockstep(estimator, draws, 5).means[:, :, 0] - draws.truth)[:, 100:]
    return np.sqrt((found**2).reshape(-1, 2, 3).sum(-1).mean(0))


def test_the_jacobian_matches_finite_differences():
    moving = [measure(1, name, rate_age_s=0.05, velocity=np.array([3.0, -5, 1])) for name in CAMERAS]
    views, state = views_of(moving, 1.03), np.array([*line(1.03), *VELOCITY, *np.zeros(15)])
    residual, jacobian, _ = linearise(state, views, np.eye(3))
    assert np.abs(residual).max() < 1e-6
    for index, step in enumerate(1e-5 * np.eye(len(state))):
        below, above = (linearise(state + sign * step, views, np.eye(3))[0] for sign in (-1, 1))
        np.testing.assert_allclose(jacobian[..., index], (below - above) / 2e-5, atol=1e-6)


def test_one_long_step_is_many_short_ones():
    forward, noise = manoeuvres.discretise(manoeuvres.JINK, 0.3)
    expected = np.zeros((9, 9))
    for _ in range(100):
        expected = forward @ expected @ forward.T + noise
    np.testing.assert_allclose(
        manoeuvres.discretise(manoeuvres.JINK, 30.0)[1], expected, rtol=1e-8, atol=1e-9
    )


def test_the_central_form_agrees_with_stone_soup(monkeypatch):
    """One motion model, no biases and no rates make it an extended Kalman filter on azimuth and elevation."""
    pytest.importorskip("stonesoup")
    from stonesoup.models.measurement.nonlinear import (
        CartesianToElevationBearing,
        CombinedReversibleGaussianMeasurementModel,
    )
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, Singer
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.array import StateVector
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import ExtendedKalmanUpdater

    for constant, value in {
        "manoeuvres.SPEED_MEMORY_S": math.inf,
        "biases.HEIGHT_SIGMA_M": 0.0,
        "screening.POSITION_SIGMA_M": 0.0,
        "filter.NOISE_LEARNING_RATE": 0.0,
        "filter.RangeAware.models": (manoeuvres.Manoeuvre(2.0, 4.0, 0.0, 1.0, 1.0),),
    }.items():
        monkeypatch.setattr(f"sttr_sitl.autonomy.estimation.range_aware.{constant}", value)
    sigma, random = math.radians(0.3), np.random.default_rng(3)
    ours = RangeAware(EstimatorSettings(bearing_sigma_deg=0.3 * math.sqrt(2), heading_sigma_deg=0))
    state = ours.start(line(0))

    by_axis, epoch = np.arange(9).reshape(3, 3).T.ravel(), datetime(2000, 1, 1)
    theirs = GaussianState(np.r_[line(0), np.zeros(6)][by_axis], np.diag(START_SIGMAS[by_axis] ** 2), epoch)
    predictor = KalmanPredictor(
        CombinedLinearGaussianTransitionModel([Singer(2 * 2.0**2 / 4.0, 1 / 4.0)] * 3)
    )
    for step in range(1, 41):
        t, now = step / 10, epoch + timedelta(seconds=step / 10)
        seen = [measure(t, name) for name in CAMERAS]
        seen = [replace(m, rate=None, bearing=unit(m.bearing + random.normal(0, sigma, 3))) for m in seen]
        state = ours.step(state, 0.1, views_of(seen, t), np.empty((0, 0)))
        angles, models = [], []
        for each in seen:
            angles += [math.asin(each.bearing[2]), math.atan2(each.bearing[1], each.bearing[0])]
            noise = sigma**2 * np.diag([1, 1 / math.cos(angles[-2]) ** 2])
            offset = StateVector(each.position)
            models.append(CartesianToElevationBearing(9, (0, 3, 6), noise, translation_offset=offset))
        model = CombinedReversibleGaussianMeasurementModel(models)
        detection = Detection(angles, timestamp=now, measurement_model=model)
        theirs = ExtendedKalmanUpdater().update(SingleHypothesis(predictor.predict(theirs, now), detection))

    mean, covariance = ours.belief(state)
    order = np.argsort(by_axis)[:6]
    np.testing.assert_allclose(mean, np.array(theirs.mean, dtype=float).ravel()[order], atol=2e-3)
    np.testing.assert_allclose(covariance, theirs.covar[np.ix_(order, order)], rtol=0.01, atol=5e-5)


def test_it_learns_heading_biases():
    draws = pursuit_draws(6, 11, heading_sigma_deg=0, duration_s=16)
    turn = Rotation.from_euler("z", [[1.5], [1.0], [1.2]], degrees=True).as_matrix()
    bearing, rate = ((turn @ each[..., None])[..., 0] for each in (draws.bearing, draws.rate))
    only_two = replace(
        draws,
        bearing=np.where((draws.times > 9)[:, None, None] & (np.arange(3) == 2)[:, None], np.nan, bearing),
        rate=rate,
    )
    assert errors(only_two)[0] < 0.6 * errors(only_two, heading_sigma_deg=0)[0]


def test_wrong_detections_and_wrong_flow_do_little_harm():
    draws, random = pursuit_draws(4, 12, duration_s=18), np.random.default_rng(0)
    wrong = (random.random((2, *draws.rate.shape[:-1], 1)) < 0.05) & (draws.times > 1)[:, None, None]
    kicks = wrong * random.normal(0, 0.4, (2, *draws.rate.shape))
    bearing = unit(draws.bearing + kicks[0])
    position, velocity = errors(replace(draws, bearing=bearing, rate=across(draws.rate + kicks[1], bearing)))
    assert position < 0.25
    assert velocity < 0.4


def test_it_learns_that_the_stated_noise_is_far_too_low(monkeypatch):
    draws = pursuit_draws(4, 13, duration_s=18)
    extra = np.random.default_rng(0).normal(0, math.radians(2), draws.rate.shape)
    noisy = replace(draws, rate=across(draws.rate + extra, draws.bearing))
    learning = errors(noisy, rate_sigma_deg_s=0.4)[1]
    monkeypatch.setattr("sttr_sitl.autonomy.estimation.range_aware.filter.NOISE_LEARNING_RATE", 0.0)
    assert learning < 0.6 * errors(noisy, rate_sigma_deg_s=0.4)[1]


def test_a_confident_but_wrong_estimate_gives_way_to_two_views():
    estimator, wrong = RangeAware(EstimatorSettings(bearing_sigma_deg=0.1)), np.array([0, 2.5, 0])
    state = estimator.start(line(0))
    for t in ticks(5):
        seen = [measure(t, name, path=line if t > 3 else lambda at: line(at) + wrong) for name in "ab"]
        state = estimator.step(state, 0.1, views_of(seen, t), np.empty((0, 0)))
    assert np.linalg.norm(estimator.belief(state)[0][:3] - line(5)) < 0.3


def test_fixed_cameras_that_often_lose_sight():
    position, velocity = errors(ground_draws(4, 14, duration_s=25))
    assert position < 1.5
    assert velocity < 1.0


def test_a_newcomer_waits_for_a_silent_observers_slot():
    full, _ = Slots().after(0.1, list(range(MAX_SLOTS)))
    others = [*range(1, MAX_SLOTS), 99]
    assert full.after(0.1, others)[0].observers == full.observers
    later, fresh = full.after(5.0, others)
    assert (later.observers, fresh) == ((99, *range(1, MAX_SLOTS)), [0])
