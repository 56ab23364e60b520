"""`sttr-sitl ground`: its commands, its screen, and a whole session with an onboard program."""

import io
import json
import socket
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from sttr_sitl.autonomy.observer import Output
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Estimate
from sttr_sitl.onboard.log import Log
from sttr_sitl.onboard.operator_messages import TargetReport
from sttr_sitl.recording.codec import encode
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.tools.ground.commands import Give, Wait, parse_line
from sttr_sitl.tools.ground.qgroundcontrol import TargetServer
from sttr_sitl.tools.ground.screen import draw
from tests.onboard.fake_px4 import ARM, LAND, FakePx4
from tests.onboard.kit import KEY, ORIGIN, free_port, until
from tests.onboard.test_orders import FLYING, Pair

TEAM = "a", "b"
SCRIPT = "\ufeffstart b\r\nwait ready a\r\nstart a\rwait takeoff a\nhold a\r\nwait hold a\r\nland a"


def test_commands_are_read():
    assert parse_line(" cue 1 -2.5 8 all # there", TEAM) == Give("cue", TEAM, (1, -2.5, 8))
    assert parse_line("hold b", TEAM) == Give("hold", ("b",))
    assert parse_line("LAND ALPHA", ("Alpha", "b")) == Give("land", ("Alpha",))
    assert parse_line("wait follow b 30", TEAM) == Wait("follow", 30, ("b",))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("start", "say who"),
        ("land c", "no vehicle 'c'"),
        ("cue 1 nan 3 all", "should be a number"),
        ("cue all", "no command"),
        ("wait folow all", "not one of ready"),
        ("standoff 1 all", "no command"),
    ],
)
def test_a_wrong_command_is_explained(line, cause):
    with pytest.raises(InputError, match=cause):
        parse_line(line, TEAM)


def test_the_screen_shows_each_vehicle_and_puts_north_up(stack, tmp_path):
    pair = Pair(stack, tmp_path)
    estimate = Estimate(0.0, np.array([2.0, 9, 8]), np.zeros(3))
    seen = Output("follow", "", None, estimate=estimate)
    pair.link.report(replace(FLYING, reason="[red]\x1b[2J", position=np.array([8.0, 3, 9]), output=seen))
    pair.station.update()
    console = Console(width=80, height=24, record=True, file=io.StringIO())
    console.print(draw(pair.station, ["an event"], "ho", 24))
    rows = console.export_text().splitlines()
    assert rows[1].split()[:4] == ["1", "a", "follow", "50%"] and rows[1].split()[-3:] == ["2", "9", "8"]
    assert "not heard" in rows[2] and "[red]\\x1b[2J" in rows[3] and rows[-1].startswith("> ho")
    marks = {
        mark: (row[:33].index(mark), at)
        for at, row in enumerate(rows[4:15])
        for mark in "1T+"
        if mark in row[:33]
    }
    assert marks["+"][0] < marks["T"][0] < marks["1"][0] and marks["T"][1] < marks["1"][1] < marks["+"][1]


def test_the_target_is_served_as_an_aircraft():
    port = free_port()
    with (
        closing(TargetServer(port, ORIGIN)) as server,
        socket.create_connection(("127.0.0.1", port)) as client,
    ):
        server.show(TargetReport(position=(0, 111.2, 30.5), velocity=(-5.1, 0, 0), trusted=True))
        name, place, motion = (line.split(",") for line in client.recv(1000).decode().splitlines())
    assert name[10] == "TARGET" and (place[11], place[19]) == ("100", "0") and motion[12:14] == ["10", "270"]
    assert (float(place[14]), float(place[15])) == pytest.approx((47.401, -1.6), abs=1e-6)


def test_a_script_starts_holds_and_lands_a_vehicle_whose_recording_replays(onboard, tmp_path, cli):
    (tmp_path / "team.key").write_text(KEY)
    own, seat = free_port(), free_port()
    radio = {"port": own, "peers": {"b": f"127.0.0.1:{free_port()}"}, "key_file": "team.key"}
    px4 = FakePx4()
    operator = {"address": f"127.0.0.1:{seat}", "when_lost": "continue"}
    program = onboard(px4, system_id=1, frames=900, radio=radio, operator=operator)
    radio = radio | {"port": seat, "peers": radio["peers"] | {"a": f"127.0.0.1:{own}"}}
    (config := tmp_path / "ground.yaml").write_text(json.dumps({"origin": ORIGIN, "radio": radio}))
    command = [sys.executable, "-m", "sttr_sitl", "ground", config, "--out", tmp_path / "seat"]
    ground = subprocess.run(command, input=SCRIPT.encode(), capture_output=True, timeout=200, check=False)
    said = ground.stdout.decode()
    assert ground.returncode == 1 and "start b: not sent" in said and "land a: done" in said, said
    until(lambda: px4.mode == LAND)
    program.reaches(control="released")
    assert program.end() == 0 and px4.commands.count(ARM) == 1

    journal = [json.loads(line) for line in (tmp_path / "seat" / "ground.jsonl").read_text().splitlines()]
    assert [each["order"] for each in journal if each.get("outcome") == "done"] == ["start", "hold", "land"]
    periods = list(Log(program.out).periods())
    assert [each.command for period in periods for each in period.receipts] == ["start", "hold", "land"]
    assert any("operator ordered" in period.output.reason for period in periods)
    assert cli("replay", program.out, "--out", tmp_path / "again")[0] == 0
    again = [encode(each.output) for each in Log(tmp_path / "again").periods()]
    assert again == [encode(each.output) for each in periods]


def test_a_scenario_holds_one_observer_and_an_outage_only_delays_the_order(tmp_path):
    changes = {
        "duration_s": 5,
        "perception.kind": "synthetic",
        "orders": [{"at_s": 3, "kind": "resume"}, {"at_s": 0.5, "kind": "hold", "observers": ["obs1"]}],
        "network.outages": [{"start_s": 0.4, "end_s": 0.8, "observer": "obs1"}],
    }
    steps = []
    fly(
        load_scenario("figure-eight", changes),
        "builtin",
        tmp_path,
        record=False,
        one_process=True,
        on_step=steps.append,
    )
    pursuit = [step for step in steps if step.phase == "pursuit"]
    held = [
        (name, step.t - pursuit[0].t)
        for step in pursuit
        for name, output in step.outputs.items()
        if "operator ordered" in output.reason
    ]
    assert {name for name, _ in held} == {"obs1"} and (held[0][1], held[-1][1]) == pytest.approx((0.8, 3.0))
