"""A simulated flight, written out as the onboard folders and the target's log that a real one leaves."""

from contextlib import closing
from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np

import sttr_sitl
from sttr_sitl.autonomy.messages import shift_clock
from sttr_sitl.autonomy.observer import Observer
from sttr_sitl.onboard.authority import Control
from sttr_sitl.onboard.log import Health, LogWriter, OnboardPeriod
from sttr_sitl.onboard.operator_messages import Command, OrderAnswer
from sttr_sitl.onboard.orders import Receipt
from sttr_sitl.onboard.settings import CompanionSettings
from sttr_sitl.runner.run import fly

ORIGIN = (52.2053, 0.1218, 14.0)
CLOCKS_S = {"alpha": 0.0, "bravo": 431.7, "charlie": 58.25}
"""Each vehicle's clock minus the simulator's."""
COMPUTING_S = 0.02
_START = (Receipt(Command.START, OrderAnswer.DONE),)


@dataclass
class Flown:
    scenario: sttr_sitl.Scenario
    summary: sttr_sitl.Summary
    steps: list
    heard: dict
    """By the `id` of an observer's output."""

    @property
    def truth(self):
        """(n, 7): the time, and the target's position and velocity."""
        targets = [(step.t, step.truth["target"]) for step in self.steps]
        return np.array([[t, *each.position, *each.velocity] for t, each in targets])


def simulate(folder, name, *overrides):
    scenario = sttr_sitl.load_scenario(name, ["perception.kind=synthetic", *overrides])
    steps = []
    heard = {}
    act = Observer.act

    def listening(observer, messages):
        output = act(observer, messages)
        heard[id(output)] = messages
        return output

    with patch.object(Observer, "act", listening):
        summary = fly(scenario, "builtin", folder, record=False, one_process=True, on_step=steps.append)
    return Flown(scenario, summary, steps, heard)


def settings_of(scenario, name, team, **changes):
    sections = scenario.as_told(cue_sigma_m=3, airframe_width_m=0.52, fly_out=False).model_dump(mode="json")
    sections["perception"]["kind"] = "vision"
    peers = {each: "127.0.0.1:1" for each in team if each != name}
    own = {"name": name, "origin": ORIGIN, "cue_m": [0, 0, 10], "video": {"device": "/dev/video0"}}
    radio = {"radio": {"peers": peers, "wait_s": scenario.network.wait_s}}
    return CompanionSettings.model_validate(sections | own | radio | changes)


def write_vehicles(folder, flown, clocks_s=CLOCKS_S, **changes):
    """Write each observer's folder, under the name and on the clock that `clocks_s` gives it."""
    scenario = flown.scenario
    for simulated, (name, clock_s) in zip(scenario.observers.names, clocks_s.items(), strict=True):
        settings = settings_of(scenario, name, clocks_s, **changes)
        offsets_s = {other: each - clock_s for other, each in clocks_s.items() if other != name}
        sent = 0
        with closing(LogWriter(folder / name, settings, scenario.camera.model())) as log:
            for count, step in enumerate(
                (each for each in flown.steps if simulated in each.outputs), start=1
            ):
                sent += any(packet.sender == simulated for packet in step.packets)
                age_s = COMPUTING_S + scenario.network.wait_s
                health = Health(Control.FLYING, age_s, age_s, count, 0, 0.0, offsets_s, {}, 1.0, sent=sent)
                output = step.outputs[simulated]
                heard = {
                    channel: tuple(shift_clock(payload, clock_s) for payload in payloads)
                    for channel, payloads in flown.heard.get(id(output), {}).items()
                }
                log.add(
                    _later(
                        OnboardPeriod(step.sensors[simulated], heard, output, health, _START * (count == 2)),
                        clock_s,
                    )
                )
    return folder


def _later(period, by_s):
    def later(stamped):
        return stamped and replace(stamped, t=stamped.t + by_s)

    sensors = replace(later(period.sensors), odometry=later(period.sensors.odometry))
    output = period.output
    output = replace(output, measurement=later(output.measurement), estimate=later(output.estimate))
    return replace(period, sensors=sensors, output=output)


def write_truth(path, truth, clock_s=100.0, header="t,px,py,pz,vx,vy,vz"):
    rows = truth[:, : header.count(",") + 1].copy()
    rows[:, 0] += clock_s
    np.savetxt(path, rows, delimiter=",", header=header, comments="", fmt="%.9f")
    return path
