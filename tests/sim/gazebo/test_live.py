"""`run --live` on real Gazebo and PX4, with its observers stopped, killed and taken over in flight."""

import csv
import json
import math
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mav
from pyulog import ULog

from sttr_sitl.onboard.log import Log
from sttr_sitl.results.summary import read_summary
from tests.sim.gazebo.leftovers import marked_environment, processes, wait_for

pytestmark = pytest.mark.gazebo
HOLD, OFFBOARD = 4, 14
"""PX4's values of `nav_state`."""
STRIKE_S = 6
"""Into the pursuit, when the team is at speed."""


def status_of(out, name):
    with suppress(FileNotFoundError):
        return json.loads((out / "onboard" / name / "status.json").read_text())
    return {}


def fly_live(out, strike, *arguments):
    """Calls `strike` with obs1's process id, some way into the pursuit. Returns the summary and that time."""
    env = marked_environment()
    command = [sys.executable, "-m", "sttr_sitl", "run", "--sim", "gazebo", "--live", "--out", out]
    with subprocess.Popen([*command, "--set", "duration_s=18", *arguments], env=env) as run:
        try:
            assert wait_for(lambda: status_of(out, "obs1").get("state") == "follow", 600)
            due_t = status_of(out, "obs1")["t"] + STRIKE_S
            assert wait_for(lambda: status_of(out, "obs1")["t"] > due_t, 600)
            (pid,) = (pid for pid, line in processes(env).items() if "obs1.yaml" in line)
            struck_t = status_of(out, "obs1")["t"]
            strike(pid)
            assert run.wait(1200) in (0, 1)
        finally:
            run.kill()
    assert wait_for(lambda: not processes(env), 10), processes(env)
    return read_summary(out), struck_t


def check_it_holds_and_the_others_follow(out, summary, struck_t):
    end_t = summary.pursuit_s[1]
    with (out / "vehicles.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if struck_t <= float(row["t"]) <= end_t]
    paths = {
        name: np.array(
            [[float(row[axis]) for axis in ("px", "py", "pz")] for row in rows if row["vehicle"] == name]
        )
        for name in ("obs0", "obs1", "obs2")
    }
    assert math.dist(paths["obs1"][-1], paths["obs1"][-40]) < 1
    for name in ("obs0", "obs2"):
        assert np.linalg.norm(paths[name] - paths["obs1"], axis=1).min() >= 3
        periods = Log(out / "onboard" / name).periods(pixels=False)
        states = [each.output.state for each in periods if struck_t <= each.sensors.t <= end_t]
        assert states.count("follow") >= 0.8 * len(states)
    status = ULog(str(out / "logs/obs1.ulg"), ["vehicle_status"]).data_list[0].data
    modes = status["nav_state"][
        (status["timestamp"] / 1e6 > struck_t - 2) & (status["timestamp"] / 1e6 < end_t)
    ]
    assert [modes[0], *modes[1:][np.diff(modes) != 0]] == [OFFBOARD, HOLD]


@pytest.mark.parametrize("stop", [signal.SIGSTOP, signal.SIGKILL], ids=lambda stop: stop.name)
def test_px4_holds_a_vehicle_whose_program_has_gone(tmp_path, stop):
    summary, struck_t = fly_live(tmp_path / "run", lambda pid: os.kill(pid, stop))
    check_it_holds_and_the_others_follow(tmp_path / "run", summary, struck_t)
    assert not summary.passed and summary.metrics["dropped_frame_fraction"] > 0.1
    assert any("obs1's onboard program ended" in each for each in summary.warnings) == (
        stop == signal.SIGKILL
    )


def test_another_client_takes_a_vehicle_away_for_good(tmp_path):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as station:
        station.bind(("127.0.0.1", 0))

        def take_over(_):
            codec, links = mav.MAVLink(None, 255, 190), {}
            while len(links) < 4:
                datagram, address = station.recvfrom(4096)
                links[datagram[5]] = address
            system = sorted(links)[2]  # after the target and obs0
            order = codec.command_long_encode(system, 1, mav.MAV_CMD_DO_SET_MODE, 0, 1, 4, 3, 0, 0, 0, 0)
            station.sendto(order.pack(codec), links[system])

        link = f"px4.ground_station=127.0.0.1:{station.getsockname()[1]}"
        summary, struck_t = fly_live(tmp_path / "run", take_over, "--set", link)
    check_it_holds_and_the_others_follow(tmp_path / "run", summary, struck_t)
    assert status_of(tmp_path / "run", "obs1")["control"] == "released"
