import csv
import functools

import numpy as np
import pytest

from sttr_sitl.autonomy.estimation.registry import SHIPPED
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.formats.logs import read_truth
from sttr_sitl.tools.estimate.draws import bearing_and_rate
from sttr_sitl.tools.estimate.log_run import LogSettings, estimate_log
from sttr_sitl.tools.paper.lockstep import run_lockstep
from sttr_sitl.tools.paper.setting import PATHS, eight, paper_draws
from sttr_sitl.tools.paper.study import measure

REFERENCE = {
    ("eight", "stt"): (3.08, 4.35),
    ("eight", "stt-r"): (3.50, 2.58),
    ("square", "stt"): (2.67, 4.11),
    ("square", "stt-r"): (2.91, 2.65),
}
"""Position and velocity RMSE over 40 other layouts, from a separate implementation."""


def rmse(result):
    return np.sqrt([result.position_mse.mean(), result.velocity_mse.mean()])


@pytest.mark.parametrize("name", SHIPPED)
def test_lockstep_gives_what_nodes_and_the_radio_give(name):
    draws, settings = paper_draws("square", 2, 31, duration_s=6), EstimatorSettings(name=name)
    fast = run_lockstep(SHIPPED[name](settings), draws, 3).means[1, -1]
    flown = list(estimate_log(draws.log(1), LogSettings(estimator=settings), paper_start=True))[-6:]
    states = [[*each.position, *each.velocity] for _, each in flown]
    np.testing.assert_allclose(states, np.broadcast_to(fast, (6, 6)), rtol=0, atol=1e-3)


def test_the_eight_is_the_authors(data):
    truth = read_truth(data / "paper-eight" / "truth.csv")
    np.testing.assert_allclose(eight(truth.times), np.c_[truth.positions, truth.velocities], atol=1e-5)


def test_the_simulation_has_the_papers_noise():
    draws = paper_draws("square", 5, 32)
    bearing, rate = bearing_and_rate(draws.truth, draws.position, draws.velocity)
    angles = np.degrees(np.arccos((bearing * draws.bearing).sum(-1).clip(-1, 1)))
    assert np.sqrt((angles**2).mean()) == pytest.approx(5.7, rel=0.03)
    assert np.degrees(np.sqrt(((rate - draws.rate) ** 2).sum(-1).mean() / 2)) == pytest.approx(4.73, rel=0.1)
    np.testing.assert_allclose(np.diff(draws.truth[0, :, :3], axis=0), draws.truth[0, 1:, 3:] / 10, atol=1e-9)


@pytest.mark.parametrize(("path", "name"), REFERENCE)
def test_the_reference_figures(path, name):
    result = measure(name, EstimatorSettings(name=name), paper_draws(path, 40, 0))
    assert rmse(result) == pytest.approx(REFERENCE[path, name], rel=0.15)


@pytest.mark.parametrize("path", PATHS)
def test_range_aware_is_better_and_honest(path):
    draws = paper_draws(path, 5, 33, duration_s=20)
    ours, theirs = (measure(name, EstimatorSettings(name=name), draws) for name in ("range-aware", "stt-r"))
    assert (rmse(ours) <= np.array([0.45, 0.8]) * rmse(theirs)).all()
    assert 0.9 <= ours.coverage.mean() <= 0.99


def test_the_command_writes_its_page_and_table_once(cli, tmp_path, monkeypatch):
    for module in ("setting", "study"):
        monkeypatch.setattr(
            f"sttr_sitl.tools.paper.{module}.paper_draws", functools.partial(paper_draws, duration_s=7)
        )
    status, printed = cli("paper", "--layouts", 2, "--out", tmp_path)
    assert status == 0
    assert "velocity: stt-r beats stt" in printed
    with (tmp_path / "results.csv").open() as file:
        table = list(csv.DictReader(file))
    assert len(table) == 18
    assert all(float(r["position_rmse_m_low"]) <= float(r["position_rmse_m"]) for r in table)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script src" not in page
    assert cli("paper", "--out", tmp_path)[0] == 2
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == page
