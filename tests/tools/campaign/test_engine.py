"""The local cluster, with the fake flight in real processes."""

from dataclasses import replace

import psutil
import pytest

from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.scenario.load import load_resolved
from sttr_sitl.tools.campaign import engine
from sttr_sitl.tools.campaign.answer import brackets
from sttr_sitl.tools.campaign.cluster import check_cluster, local_cluster, slots
from sttr_sitl.tools.campaign.store import KEPT_PASSES, open_store
from sttr_sitl.tools.campaign.verdict import Requirement
from tests.tools.campaign.kit import job_of, journal, outcome, plan_of, rows


@pytest.fixture(scope="module")
def client():
    with local_cluster(1) as client:
        yield client


def fly(client, plan, folder, **changes):
    job = job_of(plan, **changes)
    with open_store(folder, plan, job) as store:
        engine.fly_campaign(client, plan, job, Requirement(), store)
    return store.outcomes


def test_every_run_comes_back_and_only_the_worst_with_a_recording(client, tmp_path):
    plan = plan_of(16, draws=["network.loss=uniform(0,0.4)"])
    assert fly(client, plan, tmp_path) == {index: outcome(plan, index) for index in range(16)}
    kept = sorted((tmp_path / "runs").iterdir())
    assert len(kept) == 4 + KEPT_PASSES
    assert [(path / "run.mcap").read_text() for path in kept] == [f"seed {int(path.name)}" for path in kept]
    assert (kept[0] / "logs" / "threads").read_text() == "1 0"


def test_a_search_finds_the_breaking_loss(client, tmp_path):
    plan = plan_of(2, search="network.loss=0..1")
    (bracket,) = brackets(plan, Requirement(), fly(client, plan, tmp_path))
    assert (bracket.holds, bracket.breaks) == (0.28125, 0.3125)


def test_files_travel_with_the_job_and_keep_the_users_names(client, tmp_path):
    (weights := tmp_path / "best.onnx").write_text("weights")
    plan = plan_of(1, [f"perception.detector_weights={weights}", "description=fine,refuse"])
    files = job_of(plan).files
    weights.write_text("changed since")
    with pytest.raises(InputError, match=f"run 1 .*: {weights}: not a model"):
        fly(client, plan, tmp_path / "out", files=files)
    path, text = (tmp_path / "out/runs/00000/weights").read_text().splitlines()
    assert (path != str(weights), path.endswith("/best.onnx"), text) == (True, True, "weights")
    assert load_resolved(tmp_path / "out/runs/00000/scenario.yaml").perception.detector_weights == weights


def test_a_crash_and_a_hang_are_errors_and_a_killed_process_flies_again(client, tmp_path):
    plan = plan_of(1, [f"description=crash,killed:{tmp_path}"])
    crash, killed = (each for _, each in sorted(fly(client, plan, tmp_path / "a").items()))
    assert (crash.status, killed.status, (tmp_path / "killed").exists()) == ("error", "passed", True)
    assert "signal 6" in crash.cause
    assert "fake.py" in (tmp_path / "a/runs/00000/logs/flight.log").read_text()
    fly(
        client,
        plan_of(1, settings={"description": "hang", "duration_s": 0.1}),
        tmp_path / "b",
        step_timeout_s=0.2,
    )
    (row,) = rows(tmp_path / "b")
    assert (row["passed"], row["status"], row["cause"]) == (
        "false",
        "error",
        "the flight hung: no step in 0.3 s",
    )


def test_errors_in_a_row_stop_the_campaign(client, tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "MAX_ERRORS_IN_A_ROW", 1)
    with pytest.raises(SimulatorError, match="errors in a row: px4 exited"):
        fly(client, plan_of(50, settings={"description": "error"}), tmp_path)
    assert len(journal(tmp_path)) == 1


def test_another_version_is_refused_at_the_start_and_by_each_run(client, tmp_path):
    plan = plan_of(1)
    with pytest.raises(SimulatorError, match=r"but this is 0\.0\.1"):
        check_cluster(client, replace(job_of(plan), version="0.0.1"))
    with pytest.raises(SimulatorError, match=r"worker tcp://.* but this is 0\.0\.1"):
        fly(client, plan, tmp_path, version="0.0.1")


def test_it_listens_on_loopback_alone(client):
    listening = [each for each in psutil.Process().net_connections() if each.status == psutil.CONN_LISTEN]
    assert {each.laddr.ip for each in listening} == {"127.0.0.1"}


def test_a_gazebo_run_holds_two_cores(tmp_path, monkeypatch):
    monkeypatch.setattr("sttr_sitl.tools.campaign.cluster.CPU_COUNT", 3)
    with local_cluster(3) as client:
        assert (slots(client, "builtin"), slots(client, "gazebo")) == (3, 1)
        before = set(psutil.Process().children())
        assert len(fly(client, plan_of(6, sim="gazebo"), tmp_path)) == 6
        assert len(set(psutil.Process().children()) - before) == 1  # flights at once would each have one
