"""What the onboard program waits for, refuses and warns of before it flies."""

import os
import select
import socket
import threading
import tty
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
from pymavlink.dialects.v20 import common as mav

from sttr_sitl.core.errors import AutopilotError, InputError
from sttr_sitl.onboard import preflight
from tests.onboard.fake_px4 import GPS_ORIGIN, HEARTBEAT, IMU, ODOMETRY, FakePx4
from tests.onboard.kit import ORIGIN, settings_of, until


@pytest.fixture
def connect(stack, tmp_path):
    def connect(px4, system_id=1, **changes):
        stack.callback(px4.close)
        autopilot = {"address": px4.address, "system_id": system_id}
        return preflight.connect(stack, settings_of(tmp_path, autopilot=autopilot, **changes))

    return connect


def test_with_no_id_and_several_vehicles_it_refuses_and_lists_them(connect, stack):
    teammate = stack.enter_context(closing(FakePx4(system_id=2)))
    with pytest.raises(InputError, match=r"systems 2, 5\. Set autopilot\.system_id"):
        connect(FakePx4(system_id=5, port=teammate.port), system_id=None)
    assert not teammate.commands and not teammate.setpoints


def test_an_ardupilot_is_named(connect):
    px4 = FakePx4()
    px4.kind = mav.MAV_AUTOPILOT_ARDUPILOTMEGA
    with pytest.raises(InputError, match="system 1 runs ArduPilot"):
        connect(px4)


def test_it_says_what_it_waits_for(connect, caplog, monkeypatch):
    monkeypatch.setattr(preflight, "_PATIENCE_S", 0.2)
    px4 = FakePx4(withheld=[HEARTBEAT, GPS_ORIGIN, ODOMETRY, IMU])
    px4.has_gps = False
    stages = {
        f"the heartbeat of system 1 at {px4.address}": lambda: px4.withheld.remove(HEARTBEAT),
        "a GPS fix": lambda: px4.change(has_gps=True),
        "PX4's origin": lambda: px4.withheld.remove(GPS_ORIGIN),
        "the stream ODOMETRY": lambda: px4.withheld.remove(ODOMETRY),
        "the stream HIGHRES_IMU": lambda: px4.withheld.remove(IMU),
    }
    with ThreadPoolExecutor(1) as pool:
        connecting = pool.submit(connect, px4)
        for what, provide in stages.items():
            until(lambda what=what: f"waiting for {what}" in caplog.messages)
            provide()
        connecting.result()
    assert "COM_" not in caplog.text and not px4.commands and not px4.setpoints


def test_a_stream_that_never_comes_is_named(connect, monkeypatch):
    monkeypatch.setattr(preflight, "_STREAM_LIMIT_S", 2.0)
    with pytest.raises(AutopilotError, match="in vain for the stream ODOMETRY"):
        connect(FakePx4(withheld=[ODOMETRY]))


@pytest.mark.parametrize(
    ("vehicle", "changes", "complaint"),
    [
        ({"COM_OBL_RC_ACT": 7}, {}, "COM_OBL_RC_ACT is 7"),
        ({"COM_OF_LOSS_T": 30.0}, {}, "COM_OF_LOSS_T is 30 s"),
        (
            {},
            {"safety": {"fence_m": 10.5, "ceiling_m": 30}},
            "11 m north and 0 m up from `origin`, which is out",
        ),
        ({}, {"origin": [*ORIGIN[:2], 488]}, "-488 m up .* which PX4 puts at 0 m"),
    ],
)
def test_it_refuses_a_vehicle_that_is_not_safe_to_fly(connect, vehicle, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        connect(FakePx4(**vehicle), **changes)


def test_it_warns_of_an_offboard_loss_action_other_than_hold_and_of_sticks_that_do_nothing(connect, caplog):
    connect(FakePx4(COM_OBL_RC_ACT=0, MAN_OVERRIDE_SPD=-1.0))
    assert "with no remote control fly home. Set it to 5 (Hold)" in caplog.text
    assert "sticks cannot take the vehicle over from this program. Set MAN_OVERRIDE_SPD" in caplog.text


def test_it_warns_of_an_older_px4s_default_override(connect, caplog):
    connect(FakePx4(MAN_OVERRIDE_SPD=None, COM_RC_OVERRIDE=1))
    assert "Set COM_RC_OVERRIDE to 3" in caplog.text


def test_the_streams_are_fitted_into_230400_baud(connect, caplog):
    px4 = FakePx4(budget_b_s=230400 / 20)
    connect(px4)
    assert px4.rates_hz[mav.MAVLINK_MSG_ID_ATTITUDE] == 1 and "Check the link's baud rate" in caplog.text


def test_57600_baud_is_refused(connect):
    with pytest.raises(AutopilotError, match=r"sends ODOMETRY at \d Hz .* baud rate"):
        connect(FakePx4(budget_b_s=57600 / 20))


def serial_port_to(px4, stack):
    """Return the address of a pseudo-terminal that has the stand-in at its other end."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    udp = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    udp.bind(("127.0.0.1", px4.port))
    _, sender = udp.recvfrom(4096)
    done = threading.Event()

    def carry():
        while not done.is_set():
            readable = select.select([ours, udp], [], [], 0.1)[0]
            if ours in readable:
                udp.sendto(os.read(ours, 4096), sender)
            if udp in readable:
                with suppress(BlockingIOError):
                    os.write(ours, udp.recv(4096))

    stack.callback(os.close, ours)
    stack.callback(os.close, theirs)
    stack.enter_context(ThreadPoolExecutor(1)).submit(carry)
    stack.callback(done.set)
    return f"serial://{os.ttyname(theirs)}:921600"


def test_on_a_serial_port_the_unused_streams_are_always_slowed(connect, stack):
    px4 = FakePx4()
    px4.address = serial_port_to(px4, stack)
    connect(px4)
    assert px4.rates_hz[mav.MAVLINK_MSG_ID_ATTITUDE] == 1
