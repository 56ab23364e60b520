import importlib.util
import shlex
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from sttr_sitl.cli._app import build_app
from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.results.summary import read_summary
from sttr_sitl.scenario.load import load_resolved
from sttr_sitl.tools.campaign import job
from sttr_sitl.tools.campaign.plan import make_plan
from tests.paths import ROOT
from tests.tools.campaign import fake
from tests.tools.campaign.kit import ended, journal, marks, rows, until


def sttr_sitl(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


def test_an_interrupted_campaign_resumes_to_what_two_workers_give_in_one_go(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "FLIGHT", fake.FLIGHT)
    (held := tmp_path / "held").mkdir()
    out, draw = tmp_path / "out", "network.loss=uniform(0,0.4)"
    arguments = ["campaign", "--set", f"description=hold:{held}", "--draw", draw, "--runs", "12"]
    command = [sys.executable, "-m", "tests.tools.campaign.fake", *arguments, "--workers", "1", "--out", out]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as client:
        try:
            until(lambda: client.poll() is not None or (len(marks(held)) > 3 and len(journal(out)) > 2))
            until(lambda: client.poll() is not None or marks(held)[-1][0] >= fake.HELD_FROM_SEED)
            client.send_signal(signal.SIGTERM)
            printed, progress = client.communicate(timeout=300)
        finally:
            client.kill()
    assert client.returncode == 130, progress
    assert "The same command resumes" in printed
    assert "1/12 runs" in progress and " left" in progress and "Traceback" not in progress
    until(lambda: ended(marks(held)[-1][2]))
    stored = journal(out)

    (held / "release").touch()
    assert sttr_sitl(*arguments, "--workers", 1, "--out", out).exit_code == 1
    assert sorted(journal(out)) == list(range(12))
    assert sorted(seed for seed, *_ in marks(held) if seed in stored) == sorted(stored)
    assert sttr_sitl(*arguments, "--workers", 2, "--out", tmp_path / "whole").exit_code == 1
    assert rows(out) == rows(tmp_path / "whole")

    flown = marks(held)
    assert sttr_sitl(*arguments, "--require", 0.3, "--out", out).exit_code == 0
    assert marks(held) == flown


def test_a_real_run_is_the_one_that_its_command_flies(tmp_path):
    """The second run shares its process with the first, and its command flies it in another."""
    out, draw = tmp_path / "out", "network.loss=uniform(0,0.3)"
    settings = ["--set", "perception.kind=synthetic", "--set", "duration_s=1", "--set", "observers.count=2"]
    settings += ["--set", "camera.noise=9"]
    result = sttr_sitl("campaign", *settings, "--draw", draw, "--runs", 2, "--workers", 1, "--out", out)
    assert result.exit_code == int(any(row["passed"] == "false" for row in rows(out)))
    assert result.output.count("warning: camera.noise has no effect") == 1
    command = make_plan(load_resolved(out / "scenario.yaml"), "builtin", 2, draws=[draw]).command(1, out)
    sttr_sitl(*shlex.split(command)[1:], "--out", tmp_path / "again")
    again = read_summary(tmp_path / "again")
    assert float(rows(out)[1]["position_rmse_m"]) == again.metrics["position_rmse_m"]
    assert (out / "runs/00001/estimates.csv").read_bytes() == (tmp_path / "again/estimates.csv").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--workers 0", "--workers: should be from 1"),
        ("--workers 2 --scheduler tcp://127.0.0.1:1", "cannot go with --scheduler"),
        ("--scheduler pigeon://127.0.0.1", "--scheduler pigeon"),
        ("--sim airsim", "Choose from builtin, gazebo"),
        ("--px4 here", "--px4 needs --sim gazebo"),
        ("--search network.loss=0..1 --require 0.95", "a search needs at least 45"),
        ("--grid perception.synthetic.miss=0,0.5", "changes nothing, because perception.kind is vision"),
    ],
)
def test_bad_arguments_leave_no_files(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        sttr_sitl("campaign", "--runs", 2, "--out", tmp_path, *arguments.split())
    assert list(tmp_path.iterdir()) == []


def test_without_dask_it_says_how_to_install_it(tmp_path, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *rest: None if name == "distributed" else find(name, *rest)
    )
    with pytest.raises(SimulatorError, match=r'pip install "\.\[cluster\]"'):
        sttr_sitl("campaign", "--runs", 1, "--out", tmp_path)
