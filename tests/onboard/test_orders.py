"""Orders from the operator's station to a vehicle: on the radio, and then in the program."""

import dataclasses
import time
import zlib
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sttr_sitl.core.errors import InputError
from sttr_sitl.drivers.radio.envelope import channel_of
from sttr_sitl.drivers.radio.team_radio import Service
from sttr_sitl.drivers.vehicle.telemetry import VehicleState
from sttr_sitl.onboard import authority, greeting, operator_messages, preflight
from sttr_sitl.onboard.authority import Control
from sttr_sitl.onboard.greeting import Greeter, greeting_of
from sttr_sitl.onboard.operator_link import OperatorLink, ProgramState
from sttr_sitl.onboard.operator_messages import Command, OrderAnswer, OrderSlip
from sttr_sitl.tools.ground.station import NoAnswer, OperatorStation
from tests.onboard.air import Air, commanded
from tests.onboard.fake_px4 import ARM, LAND, OFFBOARD, POSITION, FakePx4
from tests.onboard.kit import SetClock, settings_of, until
from tests.onboard.rig import Rig

FLYING = ProgramState(
    control=Control.FLYING,
    state="follow",
    reason="",
    vehicle=VehicleState(battery=0.5),
    position=np.array([1.0, np.nan, 1e9]),
    output=None,
    age_s=0.0,
)


def station_for(air, config, host_time, key=None):
    seat = dataclasses.replace(config.membership, name=None, channels=())
    radio = air.radio(seat) if key is None else air.radio(seat, key)
    outcomes = []
    station = OperatorStation(radio, config.team, lambda order: outcomes.append(order.outcome), host_time)
    return station, outcomes


class Pair:
    """A station and the vehicle `a`, which takes every order, on a clock that the test moves."""

    def __init__(self, stack, folder):
        self.air = Air(stack)
        self.clock = SetClock()
        self.config = commanded(folder)
        self.taken = []
        self.station, self.outcomes = station_for(self.air, self.config, self.clock.now)
        self.start_vehicle()
        self.run(3)

    def start_vehicle(self):
        self.radio = self.air.radio(self.config.membership)
        self.link = OperatorLink(self.radio, 0, lambda: self.clock.t + 5000)

    def run(self, seconds):
        for _ in range(round(4 * seconds)):
            self.clock.t += 0.25
            self.station.update()
            for slip in self.link.new_orders():
                self.taken.append(slip.command)
                self.link.answer(slip, OrderAnswer.DONE)
            if self.link.report_due:
                self.link.report(FLYING)

    def block(self, *services):
        self.air.passes = lambda datagram: channel_of(datagram) not in services

    def last_order(self):
        return next(each for each in reversed(self.air.sent) if channel_of(each) == Service.ORDER)

    def dropped(self):
        return {cause: count for cause, count in self.radio.rejects().items() if cause.startswith("order")}


@pytest.fixture
def pair(stack, tmp_path):
    return Pair(stack, tmp_path)


@pytest.mark.parametrize("lost", [Service.ORDER, Service.STATUS])
def test_an_order_is_repeated_until_it_is_answered_and_is_carried_out_once(pair, lost):
    pair.block(lost)
    pair.station.give(Command.LAND, ["a"])
    pair.run(20)
    assert pair.station.busy and pair.taken == [Command.LAND] * (lost == Service.STATUS)
    pair.block()
    pair.run(1)
    assert pair.taken == [Command.LAND] and pair.outcomes == [None, OrderAnswer.DONE] and not pair.dropped()


def test_a_start_that_does_not_get_through_is_not_sent_later(pair):
    pair.block(Service.ORDER)
    pair.station.give(Command.START, ["a", "b"])
    pair.run(6)
    pair.block()
    pair.run(2)
    assert not pair.taken and set(pair.outcomes) == {None, NoAnswer.NEVER_HEARD, NoAnswer.GIVEN_UP}


def test_orders_keep_their_order_and_a_hold_goes_before_those_that_wait(pair):
    pair.station.give(Command.CUE, ["a"], (1.0, 2.0, 3.0))
    pair.station.give(Command.RESUME, ["a"])
    pair.run(2)
    pair.station.give(Command.START, ["a"])
    pair.station.give(Command.HOLD, ["a"])
    pair.run(2)
    assert pair.taken == [Command.CUE, Command.RESUME, Command.HOLD]


def test_a_forged_replayed_or_stale_order_changes_nothing_and_is_counted(pair):
    pair.station.give(Command.HOLD, ["a"])
    pair.run(1)
    obeyed = pair.last_order()
    pair.air.deliver(obeyed)
    pair.air.deliver(obeyed[:-20] + bytes([obeyed[-20] ^ 1]) + obeyed[-19:])
    forger, _ = station_for(pair.air, pair.config, pair.clock.now, key="another team's secret")
    forger.vehicles["a"] = dataclasses.replace(pair.station.vehicles["a"])
    forger.give(Command.LAND, ["a"])
    forger.update()
    forger.abandon()

    pair.block(*Service)  # Nothing later reaches it, so only its age can give the held order away.
    pair.station.give(Command.RESUME, ["a"])
    pair.run(0.25)
    held = pair.last_order()
    pair.station.abandon()
    pair.run(3)
    pair.air.deliver(held)
    pair.run(0.25)
    pair.block()
    pair.run(2)
    assert pair.taken == [Command.HOLD] and pair.station.vehicles["a"].report.dropped_orders == 4
    assert pair.dropped() == {
        "order: damaged or wrong key": 2,
        "order: replayed or not yet answered": 1,
        "order: stale": 1,
    }


def test_an_order_that_a_later_one_has_overtaken_is_dropped(pair):
    pair.block(Service.ORDER)
    pair.station.give(Command.RESUME, ["a"])
    pair.run(0.25)
    overtaken = pair.last_order()
    pair.block()
    pair.station.give(Command.HOLD, ["a"])
    pair.run(0.25)
    pair.air.deliver(overtaken)
    pair.run(0.25)
    assert pair.taken == [Command.HOLD] and pair.dropped() == {"order: stale": 1}


def test_a_restarted_vehicle_takes_no_order_that_was_meant_for_its_last_run(pair):
    pair.station.give(Command.START, ["a"])
    pair.run(1)
    pair.block(Service.ORDER)
    pair.station.give(Command.LAND, ["a"])
    pair.run(1)
    recorded = list(pair.air.sent)
    pair.start_vehicle()
    pair.block()
    for datagram in recorded:
        pair.air.deliver(datagram)
    pair.run(3)
    assert pair.taken == [Command.START] and pair.dropped()


def test_a_teammate_cannot_give_orders(pair):
    teammate = pair.air.radio(dataclasses.replace(pair.config.membership, name="b"))
    pair.run(1)
    report = pair.station.vehicles["a"].report
    slip = OrderSlip(0, report.run, 7, report.stamp, Command.LAND)
    teammate.notify(Service.ORDER, operator_messages.encode_order(slip))
    pair.run(0.25)
    assert not pair.taken and pair.dropped() == {"order: malformed": 1}
    assert (report.battery, report.position) == (0.5, (1.0, 0.0, 3276.7))


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.binary(min_size=30, max_size=30), st.binary(min_size=43, max_size=300), st.text(max_size=40))
def test_the_parsers_take_any_bytes(order, report, text):
    if slip := operator_messages.decode_order(order):
        assert operator_messages.encode_order(slip) == order
    if read := operator_messages.decode_report(report[:16] + b"\0\1" + report[18:]):
        assert np.isfinite([read.stamp, read.age_s, *read.position]).all()
    assert operator_messages.decode_order(report) is None and operator_messages.decode_report(order) is None
    for noise in (report, text.encode(), b"[" * 10_000, b'{"name":"\xff","version":""}'):
        assert greeting.decode_greeting(noise[:300]) is None
        assert greeting.decode_greeting(zlib.compress(noise, wbits=-15)) is None


def test_teammates_and_the_operator_say_where_versions_and_settings_differ(stack, tmp_path):
    air = Air(stack)
    clock = SetClock()
    a = commanded(tmp_path)
    b = settings_of(
        tmp_path,
        name="b",
        radio={"peers": {"a": "127.0.0.1:9"}, "key_file": "team.key"},
        operator={"address": "127.0.0.1:9"},
        origin=[47.4, -1.7, 0],
        camera={"fov_deg": 60},
        pursuit={"standoff_m": 12},
    )
    older = dataclasses.replace(greeting_of(b), version="0.0.1")
    station, _ = station_for(air, a, clock.now)
    greeters = (
        Greeter(air.radio(a.membership), greeting_of(a), clock.now),
        Greeter(air.radio(b.membership), older, clock.now),
        station.greeter,
    )
    for _ in range(30):
        clock.t += 0.5
        for greeter in greeters:
            greeter.update()
    for greeter in (greeters[0], station.greeter):
        versions, keys = greeter.differences
        assert versions.startswith("b runs version 0.0.1")
        assert keys == (
            "the settings of a and b differ: origin is [47.4, -1.6, 0.0] and [47.4, -1.7, 0.0]; "
            "pursuit.standoff_m is 10.0 and 12.0"
        )
    assert max(map(len, air.sent[-3:])) < 150, "the settings are still being sent"


class Commanded:
    """The program on a stand-in for PX4, with an operator."""

    def __init__(self, stack, folder, flying=False, **operator):
        self.px4 = stack.enter_context(closing(FakePx4(flying=flying)))
        self.skipped_s = 0.0
        config = commanded(folder, operator, autopilot={"address": self.px4.address, "system_id": 1})
        air = Air(stack)
        self.station, self._outcomes = station_for(air, config, self._now)
        link = OperatorLink(air.radio(config.membership), 0, self._now)
        self.rig = Rig(stack, config, preflight.connect(stack, config), operator=link)
        self.until(lambda: self.report and self.report.reason.startswith("waiting for"))

    @property
    def report(self):
        return self.station.vehicles["a"].report

    def until(self, condition):
        until(lambda: self.station.update() is not None and condition())

    def order(self, command, cue=None):
        self.station.give(command, ["a"], cue)
        self.until(lambda: not self.station.busy)
        return self._outcomes[-1]

    def _now(self):
        return time.monotonic() + self.skipped_s


def test_it_arms_only_when_ordered_and_the_pilot_comes_before_any_order(stack, tmp_path):
    vehicle = Commanded(stack, tmp_path)
    px4 = vehicle.px4
    assert vehicle.order(Command.LAND) == OrderAnswer.DONE and not px4.commands
    px4.refused[ARM] = "Preflight Fail: Press safety button first"
    px4.armable = False
    assert vehicle.order(Command.START) == OrderAnswer.DONE
    vehicle.until(lambda: "safety button" in vehicle.report.reason)
    px4.refused.clear()
    px4.armable = True
    vehicle.rig.run_for(2)
    assert not px4.armed and px4.commands.count(ARM) == 1
    assert vehicle.order(Command.START) == OrderAnswer.DONE
    vehicle.until(lambda: vehicle.report.control == "flying")
    px4.height_m = 0.5
    assert vehicle.order(Command.START) == OrderAnswer.ALREADY_FLYING
    assert vehicle.order(Command.CUE, (51.0, 0.0, 5.0)) == OrderAnswer.OUTSIDE_FENCE
    assert vehicle.order(Command.HOLD) == OrderAnswer.DONE and vehicle.rig.obeyed[-1] == "hold"
    px4.mode = POSITION
    vehicle.until(lambda: vehicle.report.control == "released")
    px4.commands.clear()
    assert {vehicle.order(each, (1.0, 1.0, 5.0)) for each in Command} == {OrderAnswer.PILOT_HAS_IT}
    assert not px4.commands and vehicle.rig.obeyed[-1] == "hold"


def test_a_start_lapses_if_the_camera_fails_just_after_it(stack, tmp_path, monkeypatch):
    monkeypatch.setattr(authority, "_ORDERED_READY_LIMIT_S", 1.0)
    vehicle = Commanded(stack, tmp_path)
    assert vehicle.order(Command.START) == OrderAnswer.DONE
    vehicle.rig.camera_works = False
    vehicle.rig.run_for(1.5)
    vehicle.rig.camera_works = True
    vehicle.until(lambda: "did not take off" in vehicle.report.reason)
    assert not vehicle.px4.commands


def test_it_does_what_its_config_says_when_the_operator_is_lost(stack, tmp_path):
    vehicle = Commanded(stack, tmp_path, flying=True, when_lost="land", lost_after_s=100, may_start=False)
    assert vehicle.order(Command.START) == OrderAnswer.MAY_NOT_START
    vehicle.px4.mode = OFFBOARD
    vehicle.until(lambda: vehicle.report.control == "flying")
    vehicle.rig.run_for(0.2)
    assert not vehicle.px4.commands
    vehicle.skipped_s = 101
    until(lambda: vehicle.px4.mode == LAND)
    vehicle.rig.next_period()
    last = [receipt for period in vehicle.rig.periods for receipt in period.receipts][-1]
    assert (last.command, last.automatic) == ("land", True)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"operator": {"when_lost": "hold"}}, "needs an address with UDP"),
        ({"operator": {"address": "192.0.2.1:25000"}}, "give this one's address too"),
        ({"operator": {"address": "127.0.0.1:25000"}}, "orders need the team's key"),
    ],
)
def test_an_operator_that_could_not_be_heard_or_trusted_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        settings_of(tmp_path, **changes)
