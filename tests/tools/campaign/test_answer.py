from xml.etree import ElementTree

import pytest
from scipy.stats import chi2_contingency

from sttr_sitl.tools.campaign.answer import answer, brackets, to_fly
from sttr_sitl.tools.campaign.comparison import SIGNIFICANCE_LEVEL
from sttr_sitl.tools.campaign.effects import effects
from sttr_sitl.tools.campaign.job import Outcome
from sttr_sitl.tools.campaign.junit import write_junit
from sttr_sitl.tools.campaign.page import write_page
from sttr_sitl.tools.campaign.verdict import Requirement, RunCounts
from tests.results.browser import CHROMIUM, Browser
from tests.tools.campaign.kit import outcome, plan_of


def searched(plan, survives):
    outcomes = {}
    promised = len((first := to_fly(plan, Requirement(), outcomes))[0]) + first[1]
    while indices := to_fly(plan, Requirement(), outcomes)[0]:
        outcomes |= {i: Outcome(i, "passed" if survives(plan.run(i)) else "failed") for i in indices}
    assert len(outcomes) <= promised
    return [(each.holds, each.breaks) for each in brackets(plan, Requirement(), outcomes)], len(outcomes)


@pytest.mark.parametrize(
    ("search", "survives", "found", "values_flown"),
    [
        ("network.loss=0..0.8", lambda value: value < 0.31, (0.3, 0.325), 7),
        ("network.loss=0..0.8", lambda value: True, (0.8, None), 2),
        ("network.loss=0..0.8", lambda value: False, (None, 0), 1),
        ("observers.count=6..2", lambda value: value >= 3, (3, 2), 4),
    ],
)
def test_a_search_brackets_the_break(search, survives, found, values_flown):
    plan = plan_of(2, search=search)
    assert searched(plan, lambda run: survives(*run.settings.values())) == ([found], 2 * values_flown)


def test_each_estimator_is_searched_on_its_own_and_one_failed_seed_breaks_it():
    plan, most = (
        plan_of(3, ["estimator.name=stt,stt-r"], search="network.loss=0..0.8"),
        {"stt": 0.1, "stt-r": 0.6},
    )
    found, _ = searched(
        plan,
        lambda run: run.seed != 1 or run.settings["network.loss"] <= most[run.settings["estimator.name"]],
    )
    assert found == [(0.1, 0.125), (0.6, 0.625)]


@pytest.mark.parametrize(
    ("statuses", "rate", "headline", "status", "junit"),
    [
        ("p" * 4, None, "passed", 0, (4, 0, 0)),
        ("pppf", None, "failed", 1, (4, 1, 0)),
        ("ppfe", None, "errors", 3, (4, 1, 1)),
        ("ppp-", None, "unfinished", 1, (4, 0, 1)),
        ("p" * 45, 0.95, "go", 0, (1, 0, 0)),
        ("p" * 45 + "-", 0.95, "unfinished", 1, (2, 0, 1)),
        ("p" * 200 + "fe", 0.95, "go", 0, (1, 0, 0)),
        ("p" * 44, 0.95, "not enough runs", 1, (1, 1, 0)),
        ("p" * 45 + "e", 0.95, "not enough runs", 3, (1, 0, 1)),
        ("ppff", 0.95, "no-go", 1, (1, 1, 0)),
    ],
    ids=lambda value: str(value)[-6:],
)
def test_the_headline_the_exit_status_and_junit_agree(tmp_path, statuses, rate, headline, status, junit):
    plan, words = plan_of(len(statuses)), {"p": "passed", "f": "failed", "e": "error"}
    outcomes = {
        i: Outcome(i, words[letter], "<\x00&") for i, letter in enumerate(statuses) if letter in words
    }
    found = answer(plan, Requirement(rate), outcomes)
    write_junit(tmp_path, plan, found, outcomes)
    root = ElementTree.parse(tmp_path / "junit.xml").getroot()
    assert (found.headline, found.exit_status) == (headline, status)
    assert tuple(len(root.findall(f".//{tag}")) for tag in ("testcase", "failure", "error")) == junit


def test_cells_are_not_pooled_into_a_go():
    plan = plan_of(30, ["estimator.name=stt,stt-r"])
    found = answer(plan, Requirement(0.95, 0.9), {i: Outcome(i, "passed") for i in range(60)})
    assert (found.verdict, found.runs_needed) == ("not enough runs", 45)


@pytest.mark.parametrize(
    ("passes", "end"), [(4, "more give a no-go"), (5, "more give a go"), (6, "if all pass")]
)
def test_the_advice_says_which_answer_the_runs_lead_to(passes, end):
    outcomes = {i: Outcome(i, "passed" if i < passes else "failed") for i in range(6)}
    (cell,) = answer(plan_of(6), Requirement(0.8), outcomes).cells
    assert cell.advice.endswith(end)


def test_the_setting_that_causes_failure_ranks_first():
    plan = plan_of(64, draws=["target.speed_m_s=uniform(2,8)", "network.loss=uniform(0,0.6)"])
    loss, speed = effects(plan, [outcome(plan, index) for index in range(64)])
    assert (loss.key, loss.worst.at > 0.3) == ("network.loss", True)
    assert loss.share > 0.7 > 0.05 > speed.share
    assert loss.p_value < SIGNIFICANCE_LEVEL < speed.p_value
    tallies = [RunCounts.of(level.outcomes) for level in speed.levels]
    assert speed.p_value == pytest.approx(chi2_contingency([(t.passed, t.failed) for t in tallies]).pvalue)


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_the_page_draws_offline_and_keeps_users_text_as_text(tmp_path):
    markup = "</script><b id=mine>x</b>"
    plan = plan_of(8, [f"description={markup},b"], ["network.loss=uniform(0,0.6)"], settings={"name": markup})
    outcomes = {i: outcome(plan, i, error=markup if i == 3 else None) for i in range(16)}
    write_page(tmp_path, plan, answer(plan, Requirement(0.95), outcomes), outcomes)
    worst = max(set(outcomes) - {3}, key=lambda i: (outcomes[i].metrics["position_rmse_m"], -i))
    with Browser(tmp_path / "profile") as browser:
        browser.open(tmp_path / "report.html")
        browser.until("document.querySelectorAll('.figure .cartesianlayer').length == 3")
        assert browser.evaluate("document.querySelector('h1').textContent") == f"no-go {markup}"
        assert browser.evaluate("document.querySelector('#mine')") is None
        assert browser.evaluate("document.querySelector('#worst .command').textContent") == plan.command(
            worst, tmp_path
        )
        assert browser.evaluate("document.querySelectorAll('#pairs svg').length") == 2
        assert "<svg" in browser.download("#metrics .modebar-btn", tmp_path / "position_rmse_m.svg")
        assert browser.errors() == []
        assert all(url.startswith(("file:", "data:", "blob:")) for url in browser.requests())
