import math

import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.tools.campaign.verdict import Requirement, RunCounts, lower_bound, upper_bound


@pytest.mark.parametrize(
    ("count", "trials", "low", "high"),
    [(81, 263, 0.2527, 0.3676), (15, 148, 0.0578, 0.1617), (0, 20, 0.0, 0.1684), (1, 29, 0.0009, 0.1776)],
)
def test_bounds_match_newcombes_exact_intervals(count, trials, low, high):
    """Newcombe (1998), Statistics in Medicine 17, 857-872: two-sided 95%, so 97.5% at each end."""
    assert round(lower_bound(count, trials, 0.975), 4) == low
    assert round(upper_bound(count, trials, 0.975), 4) == high


def test_bounds_match_the_example_of_r_package_genbinomapps():
    assert lower_bound(5, 100_000, 0.95) == pytest.approx(1.97017e-05, rel=1e-5)
    assert upper_bound(5, 100_000, 0.95) == pytest.approx(0.0001051275, rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "confidence", "failures", "runs"),
    [(0.9, 0.9, 0, 22), (0.95, 0.9, 0, 45), (0.95, 0.95, 0, 59), (0.95, 0.95, 1, 93), (0.95, 0.95, 2, 124)],
)
def test_a_go_takes_wilks_sample_sizes(rate, confidence, failures, runs):
    requirement = Requirement(rate, confidence)
    assert requirement.verdict(RunCounts(runs - failures, failures)) == "go"
    assert requirement.verdict(RunCounts(runs - failures - 1, failures)) == "not enough runs"
    assert requirement.more_for_go(RunCounts(10, failures)) == runs - 10 - failures


@pytest.mark.parametrize("runs", [5, 45, 77, 200])
def test_wrong_answers_are_no_likelier_than_the_confidence_allows(runs):
    chances = {"go": 0.0, "no-go": 0.0, "not enough runs": 0.0}
    for passes in range(runs + 1):
        chance = math.comb(runs, passes) * 0.95**passes * 0.05 ** (runs - passes)
        chances[Requirement(0.95, 0.9).verdict(RunCounts(passes, runs - passes))] += chance
    assert chances["go"] <= 0.1
    assert 0 < chances["no-go"] <= 0.1


def test_errors_support_neither_answer():
    requirement = Requirement(0.95, 0.9)
    assert requirement.verdict(RunCounts(45, 0, 0)) == "go"
    assert requirement.verdict(RunCounts(45, 0, 1)) == "not enough runs"
    assert requirement.verdict(RunCounts(0, 45, 0)) == "no-go"
    assert requirement.verdict(RunCounts(0, 0, 45)) == "not enough runs"
    assert requirement.more_at_this_rate(RunCounts(0, 0, 45)) is None
    assert Requirement().verdict(RunCounts(45, 0, 1)) != "go"


def test_a_rate_below_the_requirement_heads_for_a_no_go():
    requirement = Requirement(0.95, 0.9)
    runs = 10 + requirement.more_at_this_rate(RunCounts(9, 1))
    assert requirement.verdict(RunCounts(runs - round(runs / 10), round(runs / 10))) == "no-go"
    assert requirement.more_at_this_rate(RunCounts(19, 1)) is None


@pytest.mark.parametrize(
    ("rate", "confidence"), [(95, 0.9), (1, 0.9), (math.nan, 0.9), (0.9, 90), (0.9, 0.1)]
)
def test_shares_out_of_range_are_refused(rate, confidence):
    with pytest.raises(InputError, match=r"--(require|confidence): should be"):
        Requirement(rate, confidence)
