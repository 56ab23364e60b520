import math
import re

import pytest

from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.tools.estimate.point_mass import pursuit_draws
from sttr_sitl.tools.estimate.tuning import Flight, fit, split


def test_fit_finds_a_known_minimum_and_keeps_to_the_bounds():
    def bowl(settings):
        sigmas = (
            math.log(settings.bearing_sigma_deg / 0.3) ** 2 + math.log(settings.rate_sigma_deg_s / 1e-4) ** 2
        )
        return sigmas + 10 * (settings.forgetting - 0.5) ** 2

    found = fit(bowl, EstimatorSettings(), 80)
    assert (found.bearing_sigma_deg, found.rate_sigma_deg_s, found.forgetting) == pytest.approx(
        (0.3, 1e-3, 0.5), rel=0.1
    )


def test_the_held_out_part_shares_no_row_with_the_fitted_one():
    draws = pursuit_draws(1, 41, duration_s=15)
    fitted, held_out = split(Flight("flight", draws.log(), draws.track()))
    assert [*fitted.log.times, *held_out.log.times] == draws.times.tolist()
    assert len(held_out.log.measurements) == 3 * 50


def test_tuning_helps_on_data_that_it_did_not_see(cli, saved):
    log, truth = saved(pursuit_draws(1, 42, duration_s=18))
    status, printed = cli("tune", log, "--truth", truth, "--evaluations", 15)
    given, tuned = (float(each) for each in re.findall(r"held out, \D+\S+ +(\S+)", printed))
    assert status == 0
    assert tuned < 0.7 * given
    assert "--set estimator.forgetting=" in printed


def test_mistakes_are_named(cli, saved):
    log, truth = saved(pursuit_draws(1, 43, duration_s=5))
    assert cli("tune", log, "--truth", truth) == (
        2,
        f"error: {log}: tuning needs 12 s with truth, but has 4.9 s\n",
    )
    assert "one --truth for each log" in cli("tune", log, log, "--truth", truth)[1]
