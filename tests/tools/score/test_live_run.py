"""`score` on what a live run's programs recorded on real Gazebo and PX4, against that run's own verdict."""

import subprocess
import sys

import numpy as np
import pytest

from sttr_sitl.results.summary import read_summary

pytestmark = pytest.mark.gazebo


def test_it_gives_the_live_runs_position_error_from_a_log_100_s_off(tmp_path, cli):
    live = tmp_path / "live"
    command = [sys.executable, "-m", "sttr_sitl", "run", "figure-eight-gps", "--sim", "gazebo", "--live"]
    flight = subprocess.run([*command, "--set", "duration_s=15", "--light", "--out", live], check=False)
    assert flight.returncode in (0, 1)
    truth = np.genfromtxt(live / "truth.csv", delimiter=",", names=True)
    rows = np.column_stack([truth["t"] + 100, truth["px"], truth["py"], truth["pz"]])
    np.savetxt(tmp_path / "target.csv", rows, fmt="%.4f", delimiter=",", header="t,x,y,z", comments="")

    status, said = cli(
        "score", live, "--truth", tmp_path / "target.csv", "--light", "--out", tmp_path / "scored"
    )
    assert status in (0, 1), said
    scored = read_summary(tmp_path / "scored")
    assert scored.field_flight.truth.clock_offset_s == pytest.approx(100, abs=0.1)
    flown_m = read_summary(live).metrics["position_rmse_m"]
    assert scored.metrics["position_rmse_m"] == pytest.approx(flown_m, abs=0.15)
