"""The MAVSDK client, against bytes that a real PX4 sent in flight, and Gazebo's truth for that moment."""

import gzip
import json
import math
import queue
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mav
from scipy.spatial.transform import Rotation

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.core.stamped import Setpoint
from sttr_sitl.drivers.vehicle import client
from sttr_sitl.drivers.vehicle.link import AutopilotLink

RECORDED = json.loads(gzip.decompress(Path(__file__).with_name("px4.json.gz").read_bytes()))
TRUTH = RECORDED["truth"]


def parse(data):
    codec = mav.MAVLink(None)
    codec.robust_parsing = True
    return codec.parse_buffer(data) or []


class RecordedPx4:
    """Repeats PX4's status messages, and answers each command with the answer that PX4 gave."""

    def __init__(self):
        self.start = parse(bytes.fromhex(RECORDED["start"]))
        self.setpoints, self.commands, self.stopped = queue.Queue(), queue.Queue(), threading.Event()

    def plug_in(self, deliver):
        self.deliver = deliver
        threading.Thread(target=self.serve, daemon=True).start()
        return self.receive

    def receive(self, data):
        for message in parse(data):
            if message.get_type() == "SET_POSITION_TARGET_LOCAL_NED":
                self.setpoints.put(message)
            elif message.get_type() == "COMMAND_LONG":
                self.commands.put(message)

    def last(self, kind, **fields):
        fitting = [m for m in self.start if m.get_type() == kind and fields.items() <= m.to_dict().items()]
        return bytes(fitting[-1].get_msgbuf()) if fitting else b""

    def serve(self):
        while not self.stopped.wait(0.02):
            data = self.last("HEARTBEAT") + self.last("SYS_STATUS") + self.last("GLOBAL_POSITION_INT")
            while not self.commands.empty():
                data += self.last("COMMAND_ACK", command=self.commands.get().command) + self.last(
                    "GPS_GLOBAL_ORIGIN"
                )
            self.deliver(data)


@pytest.fixture
def flying():
    px4 = RecordedPx4()
    with closing(client.Vehicle("obs0", AutopilotLink("raw://", px4.plug_in), watchdog_s=0.5)) as vehicle:
        vehicle.connect()
        vehicle.arm(0.0)
        yield vehicle, px4
        px4.stopped.set()


def next_setpoint(px4, wanted):
    while not wanted(message := px4.setpoints.get(timeout=10)):
        pass
    return message


def test_px4_odometry_arrives_in_the_world_frame(flying):
    vehicle, px4 = flying
    px4.deliver(bytes.fromhex(RECORDED["flight"]))
    odometry = vehicle.odometry(TRUTH["t"])
    assert np.linalg.norm(TRUTH["velocity"]) > 1.5
    assert odometry.position == pytest.approx(TRUTH["position"], abs=0.2)
    assert odometry.velocity == pytest.approx(TRUTH["velocity"], abs=0.35)
    error = Rotation.from_matrix(odometry.world_from_body.T @ np.array(TRUTH["world_from_body"]))
    assert math.degrees(error.magnitude()) < 5


def test_a_setpoint_leaves_as_north_east_down_with_no_position(flying):
    vehicle, px4 = flying
    vehicle.fly(0.0, Setpoint(np.array([1.0, 2.0, 3.0]), math.pi, np.array([0.5, 0.25, 0.0])))
    sent = next_setpoint(px4, lambda message: message.vx)
    assert (sent.vx, sent.vy, sent.vz, sent.afx, sent.afy) == (2, 1, -3, 0.25, 0.5)
    assert sent.yaw == pytest.approx(-math.pi / 2)  # west
    assert math.isnan(sent.x) and sent.coordinate_frame == mav.MAV_FRAME_LOCAL_NED


def test_the_watchdog_stops_a_vehicle_whose_controller_has_stalled(flying):
    vehicle, px4 = flying
    vehicle.fly(TRUTH["t"] - 2, Setpoint(np.array([4.0, 0.0, 0.0]), 0.0))
    next_setpoint(px4, lambda message: message.vy == 4)
    px4.deliver(bytes.fromhex(RECORDED["flight"]))
    stop = next_setpoint(px4, lambda message: message.vy != 4)
    assert (stop.vx, stop.vy, stop.vz) == (0, 0, 0)


def test_a_silent_autopilot_ends_the_wait(flying, monkeypatch):
    monkeypatch.setattr(client, "_ODOMETRY_LIMIT_S", 0.1)
    with pytest.raises(SimulatorError, match="obs0: the autopilot sent no odometry"):
        flying[0].odometry(1e6)


def test_a_report_that_px4_skipped_under_load_does_not_end_the_run(flying):
    vehicle, px4 = flying
    px4.deliver(bytes.fromhex(RECORDED["flight"]))
    assert vehicle.odometry(TRUTH["t"] + 0.3).t == pytest.approx(TRUTH["t"], abs=0.3)
