"""Run folders that earlier releases wrote still open. The tests of replay have the one from pixels."""

import json
import shutil

import numpy as np
import pytest

import sttr_sitl
from sttr_sitl.results.report.page import write_report
from sttr_sitl.scenario.load import load_resolved
from tests.paths import FIXTURES
from tests.release.files import RELEASE_2, RELEASE_3, RELEASE_4, RELEASE_5, rows

FAULTY, OF_A_CAMPAIGN = RELEASE_2 / "run-faulty", RELEASE_2 / "campaign-interrupted" / "runs" / "00001"
each_synthetic_run = pytest.mark.parametrize(
    "run",
    [FAULTY, OF_A_CAMPAIGN, RELEASE_3 / "run-faulty", RELEASE_4 / "run-sortie", RELEASE_5 / "run-sortie"],
    ids=["faulty", "of a campaign", "with gps sensors", "a sortie that failed", "with a planner"],
)


def positions(path):
    return np.array([[float(row[key]) for key in ("t", "px", "py", "pz")] for row in rows(path)])


@each_synthetic_run
def test_the_report_keeps_the_verdict_and_the_recording_gives_the_same_metrics(run, cli, tmp_path):
    folder, stored = shutil.copytree(run, tmp_path / "run"), sttr_sitl.read_summary(run)
    status, printed = cli("report", folder)
    assert status == 0, printed
    assert stored.name in (folder / "report.html").read_text(encoding="utf-8")
    assert (folder / "summary.json").read_bytes() == (run / "summary.json").read_bytes()

    (folder / "summary.json").unlink()
    judged = write_report(folder).metrics
    assert {name: judged[name] for name in stored.metrics} == pytest.approx(stored.metrics)


@each_synthetic_run
def test_a_replay_gives_the_recorded_estimates_or_as_good_ones(run, cli, tmp_path):
    status, printed = cli("replay", run, "--out", tmp_path)
    assert status == (0 if sttr_sitl.read_summary(run).passed else 1), printed
    if load_resolved(run / "scenario.yaml").calibrates:  # Self-calibration has been corrected since.
        then, now = (
            sttr_sitl.read_summary(each).metrics["relative_position_rmse_m"] for each in (run, tmp_path)
        )
        assert now < 1.1 * then
    else:
        np.testing.assert_allclose(
            *(positions(each / "estimates.csv") for each in (tmp_path, run)), atol=0.01
        )
    assert set(sttr_sitl.read_summary(run).metrics) <= set(sttr_sitl.read_summary(tmp_path).metrics)
    status, printed = cli("compare", run, tmp_path)
    assert status in (0, 1) and "position_rmse_m" in printed, printed


def test_a_stored_scenario_flies_as_it_did(tmp_path):
    """It sets `camera.clock_offset_s`, which then both caused the offset and corrected it."""
    then, now = (
        sttr_sitl.read_summary(FAULTY),
        sttr_sitl.run(FAULTY / "scenario.yaml", tmp_path, record=False),
    )
    assert now.passed
    for name in ("position_rmse_m", "velocity_rmse_m_s", "shadows.ckf.position_rmse_m"):
        assert now.metrics[name] == pytest.approx(then.metrics[name], rel=0.1)


@pytest.mark.parametrize("run", [FAULTY, FIXTURES / "run-format-1"], ids=["faulty", "from pixels"])
def test_metrics_and_keys_that_a_folder_lacks_are_no_regression(run, cli, tmp_path):
    older = shutil.copytree(run, tmp_path / "older")
    summary = json.loads((older / "summary.json").read_text())
    del summary["metrics"]["velocity_lag_s"]
    (older / "summary.json").write_text(json.dumps(summary))
    text = (older / "scenario.yaml").read_text()
    assert "  watchdog_s: 0.5\n" in text
    (older / "scenario.yaml").write_text(text.replace("  watchdog_s: 0.5\n", ""))
    for pair in ((older, run), (run, older)):
        status, printed = cli("compare", *pair)
        assert status == 0 and "The settings are the same" in printed and "velocity_lag_s" in printed, printed


def test_its_measurements_still_feed_an_estimator():
    last, truth = sttr_sitl.estimate(FAULTY / "measurements.csv")["obs0"][-1], positions(FAULTY / "truth.csv")
    assert last.position == pytest.approx(truth[np.abs(truth[:, 0] - last.t).argmin(), 1:], abs=0.5)


@pytest.mark.parametrize(("name", "failed"), [("run-early-landing", []), ("run-crash", ["collisions"])])
def test_a_stored_verdict_stands_when_the_run_is_reported_again(name, failed, cli, tmp_path):
    folder = shutil.copytree(RELEASE_3 / name, tmp_path / name)
    stored = (folder / "summary.json").read_bytes()
    cli("report", folder)
    summary = sttr_sitl.read_summary(folder)
    assert [gate.metric for gate in summary.gates if not gate.passed] == failed
    assert summary.passed == (not failed)
    assert (folder / "report.html").exists() and (folder / "summary.json").read_bytes() == stored


def test_a_sortie_keeps_its_gates_and_its_misses_when_it_is_judged_again(tmp_path):
    folder = shutil.copytree(RELEASE_4 / "run-sortie", tmp_path / "run")
    stored = sttr_sitl.read_summary(folder)
    (folder / "summary.json").unlink()
    judged = write_report(folder)
    assert {(gate.name, gate.passed) for gate in stored.gates} <= {(g.name, g.passed) for g in judged.gates}
    assert judged.misses_by_observer == stored.misses_by_observer
    assert "obs1 had no usable frame" in stored.causes[0] and "obs1 had no usable frame" in judged.causes[0]
