"""Parameters, injected failures, the ground station's link and collisions, on real Gazebo and PX4."""

import socket
from contextlib import ExitStack, closing

import pytest
from pymavlink.dialects.v20.common import MAVLink
from pyulog import ULog

from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.runner.run import find_world, fly
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.gazebo.px4_failures import Injection, confirm
from tests.sim.gazebo.layouts import layout_of

pytestmark = pytest.mark.gazebo
SHORT = {"perception.kind": "synthetic", "observers.count": 2, "duration_s": 6}


def test_parameters_failures_and_a_ground_station(tmp_path):
    faults = [
        {"kind": "compass-failure", "observers": ["obs0"], "start_s": 0.5, "end_s": 2},
        {"kind": "barometer-failure", "observers": ["obs0"], "start_s": 2, "end_s": 3.5},
        {"kind": "battery-failure", "observers": ["obs0"], "start_s": 4},
        {"kind": "motor-failure", "observers": ["obs1"], "start_s": 3},
    ]
    placed, parser = set(), MAVLink(None)
    parser.robust_parsing = True
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as station:
        station.bind(("127.0.0.1", 0))
        station.setblocking(False)

        def listen(_):
            while True:
                try:
                    messages = parser.parse_buffer(station.recv(4096)) or []
                except BlockingIOError:
                    return
                placed.update(m.get_srcSystem() for m in messages if m.get_type() == "GLOBAL_POSITION_INT")

        px4 = {"parameters": {"MPC_Z_P": 1.25}, "ground_station": f"127.0.0.1:{station.getsockname()[1]}"}
        scenario = load_scenario("figure-eight", SHORT | {"px4": px4, "faults": faults})
        summary = fly(scenario, "gazebo", tmp_path, record=False, on_step=listen)
    assert len(placed) == 3
    logs = {name: tmp_path / f"logs/{name}.ulg" for name in ("target", "obs0", "obs1")}
    gains = [ULog(str(log), parse_header_only=True).initial_parameters["MPC_Z_P"] for log in logs.values()]
    assert gains == [1.0, 1.25, 1.25]
    assert summary.error is None and "obs1 hit the ground" in summary.gates[0].name
    for fault in faults:
        start_s = summary.pursuit_s[0] + fault["start_s"]
        injection = Injection(fault["kind"], start_s, start_s + 1.5)
        confirm([injection], [logs[fault["observers"][0]]], "struck")
        with pytest.raises(SimulatorError, match="did nothing"):
            confirm([injection], [logs["target"]], "target")


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({"MPC_Z_PP": 1}, "has no parameter MPC_Z_PP"),
        ({"COM_RC_IN_MODE": 1.5}, "COM_RC_IN_MODE is 1, not 1.5"),
    ],
)
def test_a_parameter_that_px4_did_not_take_is_an_error(tmp_path, parameters, complaint):
    with ExitStack() as stack, pytest.raises(InputError, match=complaint):
        layout = layout_of(tmp_path, SHORT | {"px4.parameters": parameters})
        stack.enter_context(closing(find_world("gazebo", None, gui=False)(layout))).run_while(lambda: None)


def test_a_path_through_a_wall_of_px4_s_own_world_fails(tmp_path):
    path = {"path": "waypoints", "waypoints": [[0, 0, 4], [9, 0, 4]], "speed_m_s": 3, "cue_error_m": 0}
    settings = {"world.file": "world://walls", "target": path, "pursuit.standoff_m": 3.8, "duration_s": 4}
    settings["pursuit.search_radius_m"] = 0  # With no map, a search would fly into the next wall first.
    summary = fly(load_scenario("figure-eight", SHORT | settings), "gazebo", tmp_path, record=False)
    assert summary.error is None and not summary.passed
    assert "hit box1 at (4.5, " in summary.gates[0].name  # the wall is 1 m thick, about x = 5 m
