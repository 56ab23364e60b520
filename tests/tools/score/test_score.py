"""`score` on the recordings of a simulated flight, against what the simulator knew of that flight."""

import json
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pymap3d
import pytest

import sttr_sitl
from sttr_sitl.core.errors import InputError
from sttr_sitl.results.report.page import write_report
from sttr_sitl.tools.score.score import score
from sttr_sitl.tools.score.truth import TruthOptions
from tests.release.files import rows
from tests.results import flights
from tests.results.browser import CHROMIUM, Browser
from tests.tools.score.kit import CLOCKS_S, ORIGIN, Flown, simulate, write_truth, write_vehicles

LOW_AND_SHORT = "duration_s=8", "target.height_m=4", "target.height_swing_m=1", "camera.rate_hz=5"
SLOW = "target.speed_m_s=3", "target.size_m=[12, 6]"


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    return simulate(
        tmp_path_factory.mktemp("flown"), "figure-eight", *LOW_AND_SHORT, *SLOW, "network.loss=0.1"
    )


@pytest.fixture(scope="module")
def vehicles(flown, tmp_path_factory):
    return write_vehicles(tmp_path_factory.mktemp("vehicles"), flown)


@pytest.fixture(scope="module")
def truth(flown, tmp_path_factory):
    return TruthOptions(write_truth(tmp_path_factory.mktemp("truth") / "target.csv", flown.truth))


@pytest.fixture(scope="module")
def scored(vehicles, truth, tmp_path_factory):
    return score([vehicles], tmp_path_factory.mktemp("scored"), truth)


@pytest.fixture(scope="module")
def without_truth(vehicles, tmp_path_factory):
    return score([vehicles], tmp_path_factory.mktemp("without-truth"))


def results(summary):
    return {gate.metric: gate.result for gate in summary.gates}


def test_it_gives_the_simulators_verdict_from_three_clocks_and_a_log_100_s_off(flown, scored):
    assert flown.summary.passed and scored.passed and not scored.not_measured and not scored.warnings
    assert scored.pursuit_s == pytest.approx(flown.summary.pursuit_s, abs=0.41)
    for name, allowed in (
        ("position_rmse_m", 0.03),
        ("velocity_rmse_m_s", 0.05),
        ("velocity_lag_s", 0.03),
        ("tracked_fraction", 0.02),
        ("min_separation_m", 0.15),
        ("landing_error_m", 0.15),
        ("lost_packet_fraction", 0.01),
    ):
        assert scored.metrics[name] == pytest.approx(flown.summary.metrics[name], abs=allowed), name
    fit = scored.field_flight.truth
    assert abs(fit.clock_offset_s - 100) < 3 * fit.clock_sigma_s < 0.05
    assert (fit.rate_hz, fit.covered_fraction, fit.rival_offset_s) == (pytest.approx(5), 1, None)
    assert {each.own_name: each.clock_offset_s for each in scored.field_flight.observers} == pytest.approx(
        CLOCKS_S
    )
    assert {row["observer"] for row in rows(scored.folder / "measurements.csv")} == {"obs0", "obs1", "obs2"}


def test_the_operators_orders_are_shown_on_the_runs_clock(flown, scored, vehicles, cli, tmp_path):
    assert [order.t for order in scored.field_flight.orders] == pytest.approx([flown.steps[1].t] * 3)
    assert "start to obs1: done" in (scored.folder / "report.html").read_text(encoding="utf-8")
    own = shutil.copytree(vehicles / "bravo", tmp_path / "bravo")
    assert cli("report", own)[0] == 0
    assert "start to bravo: done" in (own / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("which", ["scored", "without_truth"])
def test_its_recording_alone_gives_the_same_verdict(which, request, tmp_path):
    summary = request.getfixturevalue(which)
    assert sttr_sitl.read_summary(summary.folder) == summary
    for name in ("run.mcap", "scenario.yaml"):
        shutil.copy(summary.folder / name, tmp_path)
    assert replace(write_report(tmp_path), folder=summary.folder) == summary


def test_without_truth_what_needs_it_is_not_measured_and_does_not_pass(without_truth, scored):
    summary = without_truth
    assert not summary.passed and summary.verdict == "not fully measured" and not summary.causes
    unmeasured = {name for name, result in results(summary).items() if result != "passed"}
    assert unmeasured == {"position_rmse_m", "velocity_rmse_m_s", "tracked_fraction"} | {
        "min_separation_m",
        "min_flight_separation_m",
    }
    assert results(summary)["min_observer_separation_m"] == "passed"
    assert all(summary.metrics[name] is None for name in summary.not_measured)
    for name in set(summary.metrics) - set(summary.not_measured):
        assert summary.metrics[name] == scored.metrics[name], name
    assert sum(summary.misses.values()) == sum(scored.misses.values()) == summary.misses["no_truth"]
    failures = ElementTree.parse(summary.folder / "junit.xml").findall(".//failure")
    assert ["was not measured" in each.get("message") for each in failures] == [True] * 5
    assert rows(summary.folder / "truth.csv") == []


def test_the_suggested_link_is_the_one_that_flew_and_the_match_can_be_compared(flown, scored, cli, tmp_path):
    matching = {each.key: each.value for each in scored.field_flight.matching}
    assert matching["network.loss"] == pytest.approx(flown.summary.metrics["lost_packet_fraction"], abs=0.015)
    assert matching["network.latency_s"] == pytest.approx(flown.scenario.network.latency_s, abs=0.015)
    assert "network.burst_s" not in matching
    matched = sttr_sitl.run(
        scored.folder / "matched.yaml", tmp_path, overrides=["perception.kind=synthetic"], record=False
    )
    assert matched.metrics["position_rmse_m"] == pytest.approx(scored.metrics["position_rmse_m"], abs=0.1)
    assert not any("track ends" in each for each in matched.warnings)
    status, printed = cli("compare", tmp_path, scored.folder)
    assert status in (0, 1) and "position_rmse_m" in printed and "field" in printed, printed


def test_what_was_not_measured_is_no_regression(flown, without_truth, scored, cli):
    status, printed = cli("compare", scored.folder, without_truth.folder)
    assert status == 0 and "not measured" in printed, printed


def test_a_log_in_degrees_at_1_hz_with_dates_is_placed_by_the_teams_origin(flown, vehicles, scored, tmp_path):
    coarse = flown.truth[::5]
    fixes = np.column_stack([coarse[:, 0], *pymap3d.enu2geodetic(*coarse[:, 1:4].T, *ORIGIN)])
    path = write_truth(tmp_path / "gps.csv", fixes, clock_s=1.7e9, header="time,lat,lon,alt")
    summary = score([vehicles], tmp_path / "out", TruthOptions(path))
    fit = summary.field_flight.truth
    assert fit.clock_offset_s == pytest.approx(1.7e9, abs=0.05) and fit.rate_hz == pytest.approx(1)
    assert summary.metrics["position_rmse_m"] == pytest.approx(scored.metrics["position_rmse_m"], abs=0.2)


def test_a_recording_that_lost_power_in_the_air_counts_until_then(vehicles, truth, scored, tmp_path):
    folder = shutil.copytree(vehicles, tmp_path / "vehicles")
    data = (folder / "bravo" / "onboard.mcap").read_bytes()
    kept = data[: len(data) // 2]
    (folder / "bravo" / "onboard.mcap").write_bytes(kept + bytes(4096))  # as a file system may leave it
    summary = score([folder], tmp_path / "out", truth)
    cut_t = summary.field_flight.observers[1].recorded_s[1]
    assert scored.pursuit_s[0] + 1 < cut_t < scored.pursuit_s[1] - 1.5
    assert "bravo is cut off, as by a power loss, in the air" in summary.warnings[0]
    assert summary.pursuit_s == scored.pursuit_s and summary.metrics["min_observers_flying"] == 2
    assert summary.metrics["position_rmse_m"] == pytest.approx(scored.metrics["position_rmse_m"], abs=0.05)
    assert results(summary)["position_rmse_m"] == "passed" and not summary.passed
    assert results(summary)["min_fence_distance_m"] == "measured only in part"


def test_vehicles_whose_computers_stall_still_fly_but_their_distances_are_not_known(flown, scored, tmp_path):
    awake = [step for step in flown.steps if not 2 < step.t - scored.pursuit_s[0] < 4]
    summary = score([write_vehicles(tmp_path / "vehicles", replace(flown, steps=awake))], tmp_path / "out")
    assert summary.metrics["min_observers_flying"] == 3 and summary.verdict == "not fully measured"
    assert results(summary)["min_fence_distance_m"] == "measured only in part"


def test_a_power_loss_after_the_landing_costs_nothing(vehicles, truth, flown, tmp_path):
    standing = [replace(flown.steps[-1], t=flown.steps[-1].t + k / 5) for k in range(1, 15)]
    standing = [
        replace(step, sensors={name: replace(each, t=step.t) for name, each in step.sensors.items()})
        for step in standing
    ]
    folder = write_vehicles(tmp_path / "vehicles", replace(flown, steps=flown.steps + standing))
    for path in folder.glob("*/onboard.mcap"):
        data = path.read_bytes()
        path.write_bytes(data[: data.rindex(b"\x28\xb5\x2f\xfd")])  # inside its last compressed chunk
    summary = score([folder], tmp_path / "out", truth)
    assert summary.passed and sum("power loss, on the ground" in each for each in summary.warnings) == 3


def test_a_limit_that_was_broken_fails_even_if_a_recording_is_missing(vehicles, truth, cli, tmp_path):
    given = vehicles / "alpha", vehicles / "charlie" / "onboard.mcap"
    options = "--truth", truth.path, "--set", "gates.min_separation_m=12", "--out", tmp_path
    status, printed = cli("score", *given, *options)
    summary = sttr_sitl.read_summary(tmp_path)
    assert status == 1 and "No recording of bravo was given" in printed and summary.verdict == "failed", (
        printed
    )
    assert results(summary)["min_separation_m"] == "failed"
    assert results(summary)["min_flight_separation_m"] == "measured only in part"


def test_a_log_that_ends_early_passes_no_gate_that_needs_it(flown, vehicles, scored, tmp_path):
    early = flown.truth[flown.truth[:, 0] < scored.pursuit_s[0] + 5]
    summary = score([vehicles], tmp_path / "out", TruthOptions(write_truth(tmp_path / "short.csv", early)))
    assert summary.field_flight.truth.clock_offset_s == pytest.approx(100, abs=0.05)
    assert summary.field_flight.truth.covered_fraction == pytest.approx(0.6, abs=0.05)
    assert results(summary)["position_rmse_m"] == "measured only in part" and not summary.passed


def test_a_log_about_another_origin_is_never_moved_unasked(flown, vehicles, scored, tmp_path):
    path = write_truth(tmp_path / "far.csv", flown.truth + np.array([0, 30, -20, 0, 0, 0, 0]))
    summary = score([vehicles], tmp_path / "far", TruthOptions(path))
    assert summary.metrics["relative_position_rmse_m"] == pytest.approx(36, abs=0.5)
    assert "would move it by -30.0 20.0" in summary.warnings[0]
    moved = score([vehicles], tmp_path / "moved", TruthOptions(path, shift_m=(-30, 20, 0)))
    assert moved.metrics == pytest.approx(scored.metrics, abs=0.01)


def test_cameras_that_are_not_in_step_cost_no_accuracy_and_laps_are_named(tmp_path):
    """The made-up target circles at 1.6 m/s, and every estimate of it is exactly 0.3 m off."""
    settings = flights.scenario()
    jitter = np.random.default_rng(1)
    steps = []
    for step in flights.steps(settings, pursuit=60):
        times = step.t + np.array([0.1, 0.15, 0.13]) + jitter.uniform(-0.004, 0.004, 3)
        seen = {
            name: flights.observe(settings, name, step.truth[name], t, frames=False)
            for name, t in zip(step.outputs, times.tolist(), strict=True)
        }
        outputs = {name: replace(each[1], state=step.outputs[name].state) for name, each in seen.items()}
        steps.append(replace(step, sensors={name: each[0] for name, each in seen.items()}, outputs=outputs))
    folder = write_vehicles(tmp_path / "vehicles", Flown(settings, None, steps, {}))
    laps = np.array([[t, *np.concatenate(flights.target(t))] for t in np.arange(-10, 30, 0.05)])
    summary = score([folder], tmp_path / "out", TruthOptions(write_truth(tmp_path / "laps.csv", laps)))
    assert summary.metrics["position_rmse_m"] == pytest.approx(0.3, abs=0.01)
    assert summary.metrics["tracked_fraction"] > 0.99 and summary.metrics["median_bearing_error_deg"] < 0.02
    assert any("repeated its path" in each for each in summary.warnings)


def test_recordings_and_logs_of_other_flights_are_refused_and_nothing_is_written(flown, vehicles, tmp_path):
    later = write_vehicles(tmp_path / "later", flown, CLOCKS_S | {"bravo": 900.0})
    elsewhere = write_vehicles(
        tmp_path / "elsewhere", replace(flown, steps=flown.steps[:3]), origin=(1, 2, 3)
    )
    other_path = write_truth(tmp_path / "cm.csv", flown.truth * [1, 100, 100, 100, 100, 100, 100])
    for recordings, truth, overrides, complaint in (
        ([vehicles / "alpha", later / "bravo"], None, [], "not of one flight"),
        ([vehicles, later / "bravo"], None, [], "both recordings of bravo"),
        ([vehicles / "alpha", elsewhere / "bravo"], None, [], "another origin"),
        ([other_path], None, [], "goes after --truth"),
        ([vehicles], TruthOptions(other_path), [], "another flight's"),
        ([vehicles], TruthOptions(other_path, clock_offset_s=-500.0), [], "no position while"),
        ([vehicles], None, ["estimator.name=ckf"], "cannot act"),
    ):
        with pytest.raises(InputError, match=complaint):
            score(recordings, tmp_path / "out", truth, overrides=overrides)
        assert not (tmp_path / "out").exists()


def test_a_scored_folder_is_never_overwritten(vehicles, scored, cli):
    before = json.loads((scored.folder / "summary.json").read_text())
    assert cli("score", vehicles, "--out", scored.folder)[0] == 2
    assert json.loads((scored.folder / "summary.json").read_text()) == before


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_a_page_without_truth_draws_all_that_it_can_in_a_browser(without_truth, tmp_path):
    with Browser(tmp_path) as page:
        page.open(without_truth.folder / "report.html")
        page.evaluate("drawAll()")
        text = page.evaluate("document.body.innerText")
        assert "NOT FULLY MEASURED" in text and "obs1 is bravo" in text and "network.loss" in text
        assert page.evaluate("[...document.querySelectorAll('.plot')].every((plot) => plot.data.length)")
        assert "Position error\n" not in text and page.errors() == []
