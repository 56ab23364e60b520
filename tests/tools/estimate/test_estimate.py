import csv
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from sttr_sitl.autonomy.estimation.registry import SHIPPED
from sttr_sitl.formats.logs import BearingLog, read_measurements, read_truth
from sttr_sitl.tools.estimate.log_run import LogSettings, estimate_log, radio_for, score
from sttr_sitl.tools.paper.setting import paper_draws

SHORT = paper_draws("eight", 1, 21, duration_s=2)


def rows(path, since_s=0.0):
    with path.open(newline="") as file:
        found = {(float(row[0]), row[1]): row[2:8] for row in list(csv.reader(file))[1:]}
    return {key: np.array(values, dtype=float) for key, values in found.items() if key[0] >= since_s}


def test_it_matches_the_authors_filter(data, cli, tmp_path):
    folder, out = data / "paper-eight", tmp_path / "out.csv"
    assert (
        cli("estimate", folder / "measurements.csv", "--set", "estimator.self_weight=0", "--out", out)[0] == 0
    )
    ours, theirs = rows(out, 5), rows(folder / "authors-stt-r.csv", 5)
    assert list(ours) == list(theirs)
    np.testing.assert_allclose(list(ours.values()), list(theirs.values()), rtol=0, atol=1e-4)


def test_a_real_flight(data):
    log = read_measurements(data / "eth-flight" / "measurements.csv")
    estimator = {"name": "range-aware", "bearing_sigma_deg": 0.2, "rate_sigma_deg_s": 0.3}
    estimates = estimate_log(log, LogSettings(estimator=estimator, network={"neighbours": 5}))
    found = score((each for _, each in estimates), read_truth(data / "eth-flight" / "truth.csv"))
    assert found.position_rmse_m <= 1.0
    assert found.median_position_error_m <= 0.12
    assert found.median_velocity_error_m_s <= 0.15


@pytest.mark.parametrize("name", SHIPPED)
@pytest.mark.parametrize("loss", [0.7, 1.0])
def test_any_loss_gives_finite_estimates(name, loss):
    network = {"loss": loss, "latency_s": 0.1, "jitter_s": 0.1, "duplicates": 0.3, "clock_sigma_s": 0.03}
    settings = LogSettings(estimator={"name": name}, network=network)
    estimates = [each for _, each in estimate_log(SHORT.log(), settings, paper_start=True)]
    assert all(np.isfinite([each.position, each.velocity]).all() for each in estimates)
    assert len(estimates) == 120 or name == "range-aware"
    assert loss < 1 or not any(each.trusted for each in estimates)


def test_range_aware_on_bad_links_beats_stt_r_on_perfect_ones():
    draws = paper_draws("square", 1, 22, duration_s=7)
    bad = LogSettings(estimator={"name": "range-aware"}, network={"loss": 0.3, "latency_s": 0.2})
    ours, theirs = (
        score((each for _, each in estimate_log(draws.log(), settings) if each.t >= 2), draws.track())
        for settings in (bad, LogSettings())
    )
    assert ours.position_rmse_m < 0.7 * theirs.position_rmse_m


def test_observers_join_and_leave():
    log = paper_draws("eight", 1, 23, duration_s=4).log()
    kept = [
        m
        for m in log.measurements
        if (m.observer != "obs0" or m.t >= 2) and (m.observer != "obs1" or m.t <= 1)
    ]
    log = replace(log, measurements=tuple(kept))
    radio = radio_for(log, LogSettings())
    estimates = list(estimate_log(log, LogSettings(), radio))
    assert [each.t for name, each in estimates if name == "obs0"] == log.times[19:].tolist()
    assert [each.t for name, each in estimates if name == "obs1"] == log.times.tolist()
    assert sum(link.sent for (_, receiver), link in radio.counts.items() if receiver == "obs2") == 3 * 40
    assert max(link.sent for (sender, _), link in radio.counts.items() if sender == "obs1") <= 20


@pytest.mark.parametrize("name", ["stt-r", "range-aware"])
def test_cameras_with_clocks_of_their_own_do_as_well(name):
    draws = paper_draws("eight", 1, 24, observers=3, duration_s=6)
    log = draws.log()
    shifted = tuple(replace(m, t=m.t + 0.001 * int(m.observer[-1])) for m in log.measurements)
    apart = BearingLog(np.unique([m.t for m in shifted]), log.observers, shifted, ())
    settings = LogSettings(estimator={"name": name})
    ours, together = (
        score((e for _, e in estimate_log(each, settings) if e.t > 2), draws.track()) for each in (apart, log)
    )
    assert ours.position_rmse_m < 1.25 * together.position_rmse_m


@pytest.mark.parametrize("name", ["stt-r", "range-aware"])
@pytest.mark.parametrize("start", ["1700000000", "1766340786.123457", "-1.3"])
def test_where_the_clock_starts_changes_nothing(cli, saved, tmp_path, name, start):
    def shifted(path):
        header, *lines = path.read_text().splitlines()
        cells = [line.split(",", 1) for line in lines]
        return [header, *(f"{Decimal(t) + Decimal(start)},{rest}" for t, rest in cells)]

    log, _ = saved(SHORT)
    (late := tmp_path / "late.csv").write_text("\n".join(shifted(log)))
    outage = "{observer: obs1, start_s: 1, end_s: 1.5}"
    network = f"network={{loss: 0.2, burst_s: 0.2, latency_s: 0.1, outages: [{outage}]}}"
    flags = "--set", f"estimator.name={name}", "--set", network, "--out"
    assert (
        cli("estimate", log, *flags, tmp_path / "a")[0]
        == cli("estimate", late, *flags, tmp_path / "b")[0]
        == 0
    )
    (tmp_path / "a").write_text("\n".join(shifted(tmp_path / "a")))
    assert len(rows(tmp_path / "a", -2)) > 100
    np.testing.assert_equal(rows(tmp_path / "b", -2), rows(tmp_path / "a", -2))


def test_a_rerun_is_identical_and_nothing_is_overwritten(cli, saved, tmp_path):
    log, truth = saved(SHORT)
    flags = ("--set", "network.loss=0.3", "--set", "estimator.shadows=[cikf]", "--truth", truth, "--out")
    (status, printed), _ = (cli("estimate", log, *flags, tmp_path / name) for name in "ab")
    assert status == 0
    assert "cikf" in printed
    assert "Lost" in printed
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    before = log.read_bytes()
    status, printed = cli("estimate", log, "--out", log)
    assert (status, log.read_bytes()) == (2, before)
    assert "never overwritten" in printed


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("estimator.name=best", "Choose from stt-r"),
        ("network.loss=2", "network.loss"),
        ("network.links=[[obs0, ghost]]", "no observer 'ghost'"),
        ("estimator.shadows=[stt]", "need --truth"),
    ],
)
def test_bad_settings_write_nothing(cli, saved, tmp_path, setting, message):
    status, printed = cli("estimate", saved(SHORT)[0], "--set", setting, "--out", tmp_path / "out.csv")
    assert status == 2
    assert message in printed
    assert not (tmp_path / "out.csv").exists()


def test_truth_on_another_clock_is_refused(cli, saved, tmp_path):
    log, truth = saved(SHORT)
    truth.write_text("t,px,py,pz,vx,vy,vz\n100,0,0,0,0,0,0\n101,0,0,0,0,0,0\n")
    status, printed = cli("estimate", log, "--truth", truth, "--out", tmp_path / "out.csv")
    assert status == 2
    assert "cover none of the log's" in printed


def test_no_estimate_at_all_is_explained(cli, saved, tmp_path):
    status, printed = cli(
        "estimate", saved(SHORT)[0], "--set", "network.loss=1", "--out", tmp_path / "out.csv"
    )
    assert (status, rows(tmp_path / "out.csv")) == (0, {})
    assert "no observer ever had two bearings" in printed
