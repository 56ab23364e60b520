"""The onboard program's latency and memory, on one observer's recorded input played over and over.

The camera, the autopilot and the radio answer at once from the recording, so the time is the program's own.
It records itself as in flight. Give it an otherwise idle machine.
"""

import itertools
import re
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import cv2
import numpy as np
import typer

from sttr_sitl.autonomy.messages import shift_clock
from sttr_sitl.autonomy.observer import MAIN, Observer
from sttr_sitl.autonomy.perception.finder import DroneFinder, Effort
from sttr_sitl.cli._options import SetOption
from sttr_sitl.core.stamped import Frame, Gyro, Odometry, Sensors
from sttr_sitl.drivers.camera.feed import Capture
from sttr_sitl.drivers.vehicle.telemetry import VehicleState
from sttr_sitl.onboard.log import BackgroundLog, LogWriter
from sttr_sitl.onboard.program import Orders, Program
from sttr_sitl.onboard.run import make_observer
from sttr_sitl.runner.live.settings import Ports, companion_settings
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.scenario.model import Scenario

Input = tuple[Sensors, list[bytes]]
_NAME = "obs0"
_GAP_S = 10.0
"""Between two plays of the recording: long enough for the observer to lose the target and search anew."""


class Playback:
    """A clock, a camera, an autopilot and a radio, all from the recording."""

    rate = 1.0
    offset_s = 0.0

    def __init__(self, inputs: list[Input]) -> None:
        self.arrivals = 0
        self.telemetry = self
        self.clock = self
        self._inputs = self._repeated(inputs)

    def take(self, _: float) -> Capture:
        self._sensors, self._heard = next(self._inputs)
        self.arrivals += 1
        return Capture(self._sensors.frame, time.monotonic())

    def now(self) -> float:
        return self._sensors.t

    def state(self) -> VehicleState:
        return VehicleState(linked=True, armed=True, offboard=True, has_position=True)

    def odometry_near(self, _: float) -> Odometry:
        return self._sensors.odometry

    def gyro(self) -> Gyro:
        return self._sensors.gyro

    def receive(self, _: float) -> Mapping[str, list[bytes]]:
        return {MAIN: self._heard}

    def offsets_s(self, *_: object) -> dict[str, float]:
        return {}

    rejects = send = fly = offsets_s

    @staticmethod
    def _repeated(inputs: list[Input]) -> Iterator[Input]:
        for later_s in itertools.count(0.0, inputs[-1][0].t - inputs[0][0].t + _GAP_S):
            for each, heard in inputs:
                t = each.t + later_s
                odometry = replace(each.odometry, t=each.odometry.t + later_s)
                gyro = Gyro(each.gyro.times + later_s, each.gyro.rates)
                frame = Frame(t, None, each.frame.jpeg)
                moved = replace(each, t=t, odometry=odometry, gyro=gyro, frame=frame)
                yield moved, [shift_clock(payload, later_s) for payload in heard]


def _record(scenario: Scenario, folder: Path) -> list[Input]:
    """What one observer was given and heard in the built-in world, while its camera was on."""
    inputs = []
    heard_by = {}
    act = Observer.act

    def listening(self: Observer, heard: Mapping[str, list[bytes]]) -> object:
        output = act(self, heard)
        heard_by[id(output)] = list(heard[MAIN])
        return output

    def keep(step) -> None:
        if (sensors := step.sensors[_NAME]).frame is not None:
            undecoded = replace(sensors, frame=Frame(sensors.t, None, sensors.frame.jpeg))
            inputs.append((undecoded, heard_by[id(step.outputs[_NAME])]))

    Observer.act = listening
    fly(scenario, "builtin", folder, record=False, on_step=keep)
    Observer.act = act
    return inputs


def _memory_mb() -> float:
    return int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def main(
    scenario: Annotated[str, typer.Argument(help="What to record.")] = "figure-eight-gps",
    minutes: Annotated[float, typer.Option(help="How much input to play. An hour writes 2 GB.")] = 60,
    overrides: SetOption = None,
) -> None:
    cv2.setNumThreads(1)
    loaded = load_scenario(scenario, ["network.wait_s=0", *(overrides or [])])
    config = onboard_config(loaded)
    searches = []
    search = DroneFinder.search
    settings = companion_settings(loaded, config, _NAME, Ports(1, 2), "recording", 3, Path())
    latencies_s: dict[str, list[float]] = {}
    with tempfile.TemporaryDirectory() as folder:
        playback = Playback(_record(loaded, Path(folder, "flight")))
        program = Program(
            settings,
            make_observer(settings, config.camera),
            camera=playback,
            link=playback,
            radio=playback,
            orders=Orders(),
        )
        DroneFinder.search = lambda self, *near: searches.append(self) or search(self, *near)
        frames = round(60 * minutes * loaded.camera.rate_hz)
        with closing(BackgroundLog(LogWriter(Path(folder, "onboard"), settings, config.camera))) as log:
            for index in range(frames):
                searches.clear()
                log.add(period := program.step())
                tracking = period.output.state == "follow" and period.output.sighting is not None
                kinds = ["searching"] if searches else ["tracking"] * tracking
                for kind in kinds:
                    latencies_s.setdefault(kind, []).append(period.health.latency_s)
                if index == frames // 6:
                    early_mb = _memory_mb()
            late_mb = _memory_mb()
    print("| Frames | Count | Median, ms | 99th percentile, ms |\n|---|---|---|---|")
    for kind, each in latencies_s.items():
        median, high = 1e3 * np.percentile(each, [50, 99])
        print(f"| {kind.capitalize()} | {len(each)} | {median:.1f} | {high:.1f} |")
    sweep_s = Effort.in_flight(loaded.camera.rate_hz).sweep_frames / loaded.camera.rate_hz
    print(f"\nA search covers the whole frame in {sweep_s:.2f} s.", end=" ")
    print(f"Memory was {early_mb:.0f} MB after a sixth of {minutes:g} min, and {late_mb:.0f} MB at the end.")


if __name__ == "__main__":
    typer.run(main)
