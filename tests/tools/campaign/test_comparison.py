import csv
import shutil
import subprocess
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.stats import ttest_rel

from sttr_sitl.results.report.tables import ReportTable, latex
from sttr_sitl.tools.campaign.answer import answer
from sttr_sitl.tools.campaign.comparison import SIGNIFICANCE_LEVEL, comparisons
from sttr_sitl.tools.campaign.job import Outcome
from sttr_sitl.tools.campaign.page import write_page
from sttr_sitl.tools.campaign.verdict import Requirement
from tests.tools.campaign.kit import plan_of

VARIANTS = ["estimator.name=stt,stt-r"]
GATE_M = 0.5
MARKUP = r"=[a]*&%$#_{}~^<b>|\input"


def flights(errors_m):
    """Fake runs with these position errors, (draws, cells). They fail past the gate."""
    return {
        index: Outcome(index, "passed", metrics={"position_rmse_m": error})
        if error <= GATE_M
        else Outcome(index, "failed", "too far off", ("position_rmse_m",), -1.0, {"position_rmse_m": error})
        for index, error in enumerate(np.ravel(errors_m).tolist())
    }


@pytest.mark.parametrize("draws", [8, 40])
def test_a_variant_against_itself_shows_a_difference_about_as_seldom_as_the_level(draws):
    """The errors are skewed, as real ones are, and each run has its own noise, as on other seeds."""
    plan = plan_of(draws, VARIANTS)
    rng = np.random.default_rng(0)
    campaigns = 2000
    claims = Counter()
    for errors_m in GATE_M * rng.lognormal(0, 0.5, (campaigns, draws, 2)):
        (comparison,) = comparisons(plan, flights(errors_m))
        claims.update(
            each.metric for each in comparison.differences if each.conclusion in ("better", "worse")
        )
    assert claims["position_rmse_m"] / campaigns == pytest.approx(SIGNIFICANCE_LEVEL, abs=0.015)
    assert 0.02 < claims["pass_rate"] / campaigns < SIGNIFICANCE_LEVEL + 0.015


def test_pairing_finds_a_gain_that_is_small_beside_the_spread_of_the_seeds():
    rng = np.random.default_rng(1)
    errors_m = rng.uniform(0.1, 0.45, (10, 1)) + rng.normal([0, -0.01], 0.003, (10, 2))
    (comparison,) = comparisons(plan_of(10, VARIANTS), flights(errors_m))
    passing, position = comparison.differences
    assert position.interval == pytest.approx(ttest_rel(errors_m[:, 1], errors_m[:, 0]).confidence_interval())
    assert comparison.summary == "stt-r against stt: better in position_rmse_m."
    assert (
        passing.conclusion == "no difference shown" and passing.interval[0] < -0.1 < 0.1 < passing.interval[1]
    )


@pytest.mark.parametrize(
    ("errors_m", "summary"),
    [
        ([[0.2, 0.2]] * 8, "no difference shown."),
        ([[0.2, 0.9]] * 8, "worse in pass_rate, position_rmse_m."),
        ([[0.2, 0.9]] * 5, "no difference shown, which takes at least 6 finished pairs."),
    ],
)
def test_the_summary_is_plain(errors_m, summary):
    (comparison,) = comparisons(plan_of(len(errors_m), VARIANTS), flights(errors_m))
    assert comparison.summary == f"stt-r against stt: {summary}"


def test_failed_flights_count_and_pairs_that_are_left_out_are_named():
    outcomes = flights([[0.2, 0.1]] * 8 + [[0.2, 5.0]] * 3)
    outcomes[19] = Outcome(19, "error", "px4 exited")
    outcomes[21] = Outcome(21, "failed", metrics={"position_rmse_m": None})
    (comparison,) = comparisons(plan_of(11, VARIANTS), outcomes)
    passing, position = comparison.differences
    assert (passing.mean, position.mean) == pytest.approx((-2 / 10, (4.8 - 0.8) / 9))
    assert [variant.index for _, variant in comparison.failures] == [17, 19, 21]
    assert comparison.summary.endswith("Up to 2 of 11 pairs are left out for an error or a missing value.")


def test_estimators_are_compared_within_each_combination_of_the_other_keys():
    plan = plan_of(6, ["network.latency_s=0.02,0.5", *VARIANTS])
    prompt, late = comparisons(plan, flights([[0.2, 0.1, 0.3, 0.4]] * 6))
    assert prompt.summary == "stt-r against stt, at network.latency_s=0.02: better in position_rmse_m."
    assert late.summary == "stt-r against stt, at network.latency_s=0.5: worse in position_rmse_m."


@pytest.fixture
def export(tmp_path):
    """The exported files of a campaign in which the second variant is 0.25 m worse, and fails on seed 5."""
    plan = plan_of(6, [f"description=ours,'{MARKUP}'"])
    outcomes = flights([[0.1, 0.35]] * 5 + [[0.3, 0.55]])
    write_page(tmp_path, plan, answer(plan, Requirement(), outcomes), outcomes)
    return tmp_path / "export"


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_tables_and_figures_are_exported_with_users_text_as_text(export):
    tables = {"pass-rates", "drivers", "differences", "failed-flights", "metrics"}
    assert (
        {path.stem for path in export.glob("*.csv")} == {path.stem for path in export.glob("*.tex")} == tables
    )
    position = rows(export / "differences.csv")[1]
    assert (float(position["difference"]), position["conclusion"]) == (pytest.approx(0.25), "worse")
    (failure,) = rows(export / "failed-flights.csv")
    assert (failure["seed"], failure["baseline"], failure["variant"]) == (
        "5",
        "passed",
        "failed: position_rmse_m",
    )
    svg = ElementTree.parse(export / "difference-position_rmse_m.svg").getroot()
    assert "<b>" in svg.findtext(".//{*}title")
    places = {text.text: float(text.get("x")) for text in svg.findall("{*}text")}
    dots = [float(dot.get("cx")) for dot in svg.findall(".//{*}circle")]
    assert dots == pytest.approx([(places["0.2"] + places["0.3"]) / 2] * 7, abs=0.1)


def test_latex_has_no_markup_but_its_own():
    text = latex(ReportTable("t", ["a_b", "5%"], [["[x] & \\y", -1.23456e-7], ["*", None], ["z", 123456]]))
    assert text.splitlines() == [
        r"\begin{tabular}{lr}",
        r"\hline",
        r"a\_b & 5\% \\",
        r"\hline",
        r"{[}x] \& \textbackslash{}y & $-1.235\times10^{-7}$ \\",
        r"{*} &  \\",
        r"z & $123456$ \\",
        r"\hline",
        r"\end{tabular}",
    ]


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_the_tables_compile(export):
    body = "\n\n".join(path.read_text() for path in export.glob("*.tex"))
    (export / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=export, capture_output=True)
    assert done.returncode == 0, done.stdout
