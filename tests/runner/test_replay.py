import shutil
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from sttr_sitl.cli._app import build_app
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.logs import read_measurements, read_truth
from sttr_sitl.results.compare import compare
from sttr_sitl.results.report.page import write_report
from sttr_sitl.results.summary import read_summary, write_summary
from sttr_sitl.runner.replay import replay
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import apply_overrides, dump_scenario, load_resolved, load_scenario
from tests.paths import FIXTURES

FORMAT_1 = FIXTURES / "run-format-1"
ROUGH = [
    "perception.kind=synthetic",
    "duration_s=3",
    "network={loss: 0.2, jitter_s: 0.05, outages: [{start_s: 1, end_s: 1.5, observer: obs2}]}",
    "faults=[{kind: computer-slow, observers: obs1, start_s: 2}]",
    "estimator.shadows=stt",
]


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """A flight along a track whose file is then deleted."""
    folder = tmp_path_factory.mktemp("flown")
    track = folder / "track.csv"
    track.write_text("t,px,py,pz\n" + "".join(f"{t},{2 * t},{0.2 * t * t},5\n" for t in range(8)))
    scenario = load_scenario("figure-eight", [*ROUGH, "target.path=track", f"target.file={track}"])
    summary = fly(scenario, "builtin", folder / "run")
    track.unlink()
    assert summary.error is None
    return summary


def naming(source, folder, settings):
    """A copy of a run folder whose scenario has been edited."""
    shutil.copytree(source, folder)
    path = folder / "scenario.yaml"
    path.write_text(dump_scenario(apply_overrides(load_resolved(path), settings)))
    return folder


def test_an_unchanged_replay_gives_the_same_files(flown, tmp_path):
    summary = replay(flown.folder, tmp_path / "once")
    replay(tmp_path / "once", tmp_path / "twice")
    for name in ("estimates.csv", "measurements.csv", "truth.csv"):
        assert len({(folder / name).read_bytes() for folder in (flown.folder, *tmp_path.iterdir())}) == 1
    assert (summary.links, summary.gates, summary.replay_of) == (flown.links, flown.gates, "run")
    assert "Open-loop replay" in (summary.folder / "report.html").read_text(encoding="utf-8")


def test_another_estimator_gives_what_it_gave_as_a_shadow(flown, tmp_path):
    arguments = ["replay", str(flown.folder), "--set", "estimator.name=stt", "--out", str(tmp_path)]
    result = CliRunner().invoke(build_app(), [*arguments, "--set", "gates.velocity_rmse_m_s=0"])
    assert result.exit_code == 1 and "open-loop replay of run" in result.output
    metrics = read_summary(tmp_path).metrics
    assert metrics["velocity_rmse_m_s"] == pytest.approx(flown.metrics["shadows.stt.velocity_rmse_m_s"])
    assert metrics["velocity_rmse_m_s"] != pytest.approx(flown.metrics["velocity_rmse_m_s"])


def test_another_radio_changes_the_estimates_and_not_the_flight(flown, tmp_path):
    metrics = replay(flown.folder, tmp_path, ["network.loss=1"]).metrics
    assert (metrics["lost_packet_fraction"], metrics["trusted_fraction"]) == (1, 0)
    assert metrics["min_separation_m"] == flown.metrics["min_separation_m"]


@pytest.mark.parametrize(
    "setting",
    ["pursuit.standoff_m=5", "seed=9", "faults=[]", "perception.kind=vision", "perception.min_score=0.9"],
)
def test_settings_that_cannot_act_are_refused(flown, tmp_path, setting):
    with pytest.raises(InputError, match=f"--set {setting.partition('=')[0]}: this cannot act in a replay"):
        replay(flown.folder, tmp_path / "out", [setting])
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "setting",
    [
        "estimator.name=theirs:Filter",
        "estimator.shadows=ckf,theirs:Filter",
        "pursuit.controller=theirs:Controller",
        "perception.detector=theirs:Detector",
        "perception.detector_weights=best.pt",
        "perception.flow_weights=raft.pth",
    ],
)
def test_code_that_a_folder_names_is_not_run(flown, tmp_path, monkeypatch, setting):
    (tmp_path / "theirs.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    folder = naming(flown.folder, tmp_path / "run", [setting, "perception.kind=vision"])
    with pytest.raises(InputError, match=f"{setting.partition('=')[0]} is .* can run code"):
        replay(folder, tmp_path / "out", ["network.loss=0"])
    if setting.startswith("estimator.name"):
        assert compare(flown.folder, write_report(folder).folder, 0.1).regressions == []


@pytest.mark.parametrize(
    ("overrides", "trust"), [([], True), (["estimator.name=sttr_sitl.autonomy.estimation.stt_r:SttR"], False)]
)
def test_a_plug_in_runs_once_the_user_asks(flown, tmp_path, overrides, trust):
    folder = naming(
        flown.folder, tmp_path / "run", ["estimator.name=sttr_sitl.autonomy.estimation.stt_r:SttR"]
    )
    assert replay(folder, tmp_path / "out", overrides, trust=trust).gates == flown.gates


def test_the_replay_of_an_unfinished_run_does_not_pass(flown, tmp_path):
    folder = naming(flown.folder, tmp_path / "run", [])
    write_summary(replace(flown, folder=folder, passed=False, error="PX4 died"))
    assert "PX4 died" in replay(folder, tmp_path / "stopped").error
    (folder / "summary.json").unlink()
    (folder / "run.mcap").write_bytes((flown.folder / "run.mcap").read_bytes()[:150_000])
    assert "cut off" in replay(folder, tmp_path / "killed").error
    assert (
        (flown.folder / "estimates.csv")
        .read_text()
        .startswith((tmp_path / "killed/estimates.csv").read_text())
    )


def test_a_folder_of_format_1_still_opens(tmp_path):
    """The fixture is never regenerated: a change that breaks this test breaks users' stored runs."""
    folder = shutil.copytree(FORMAT_1, tmp_path / "run")
    stored = write_report(folder)
    assert 'id="video-obs0"' in (folder / "report.html").read_text(encoding="utf-8")
    assert compare(FORMAT_1, folder, 0.0).regressions == []
    assert read_measurements(folder / "measurements.csv").observers == ("obs0", "obs1")
    (folder / "summary.json").unlink()
    judged = write_report(folder).metrics
    assert {name: judged[name] for name in stored.metrics} == pytest.approx(stored.metrics)
    # Later networks and estimators may give other estimates, but from the same flight.
    replayed = replay(FORMAT_1, tmp_path / "replay")
    assert (replayed.error, replayed.pursuit_s) == (None, stored.pursuit_s)
    truths = (read_truth(run / "truth.csv") for run in (FORMAT_1, replayed.folder))
    np.testing.assert_equal(*(truth.positions for truth in truths))


def test_a_flight_with_frames_replays_exactly(tmp_path):
    """The fixture's frames go through today's networks twice, the second time from a new recording."""
    first = replay(FORMAT_1, tmp_path / "first")
    second = replay(first.folder, tmp_path / "second")
    assert first.metrics["tracked_fraction"] > 0.5
    for name in ("estimates.csv", "measurements.csv"):
        assert (first.folder / name).read_bytes() == (second.folder / name).read_bytes()
    blind = replay(FORMAT_1, tmp_path / "blind", ["perception.min_score=0.999"])
    assert blind.metrics["tracked_fraction"] < first.metrics["tracked_fraction"]
