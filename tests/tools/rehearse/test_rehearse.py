"""`sttr-sitl rehearse`: what it refuses, and when its target moves. The manual's own block flies it."""

from unittest.mock import Mock

import numpy as np
import pytest

from sttr_sitl.core.stamped import Odometry
from sttr_sitl.runner.ground_station import RehearsalStation
from sttr_sitl.runner.onboard_config import start_of
from sttr_sitl.scenario.load import load_scenario


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fault-computer-stall"], "faults.0 (computer-stall): this cannot act in a rehearsal"),
        (["fault-radio-outage"], "network.outages: this cannot act in a rehearsal"),
        (["figure-eight", "--set", "perception.kind=synthetic"], "needs pictures"),
        (["figure-eight", "--target-waits", "nan"], "--target-waits: should be from 0"),
    ],
)
def test_what_cannot_act_is_refused_and_leaves_nothing(tmp_path, cli, arguments, cause):
    status, said = cli("rehearse", *arguments, "--out", tmp_path / "site")
    assert status == 2 and cause in said and not (tmp_path / "site").exists(), said


def test_the_target_waits_for_the_team_however_long_that_takes_and_nobody_is_landed():
    scenario = load_scenario("figure-eight")
    station = RehearsalStation(scenario, waits_s=15)
    target = Mock()
    position = start_of(scenario) * [1, 1, 0]
    speeds = {}
    for t in np.arange(0, 300, 0.2):
        odometry = Odometry(t, position, np.zeros(3), np.eye(3))
        if t >= 200:
            station.note_team_in_the_air(t)
        station.advance(t, {}, odometry)
        assert not station.command(t, {"target": target}, {"target": odometry})
        velocity = target.fly.call_args.args[1].velocity
        position = position + 0.2 * velocity
        speeds[round(t)] = np.linalg.norm(velocity)
    assert max(speeds[t] for t in range(30, 215)) < 0.01
    assert min(speeds[t] for t in range(222, 300)) > 1 and not target.land.called
