"""Flies a live run, and then joins the world's side of it with what each observer recorded of itself."""

import pickle
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.onboard.log import Log, OnboardPeriod
from sttr_sitl.recording.folder import ONBOARD, is_onboard_folder
from sttr_sitl.results.step import Step
from sttr_sitl.results.writer import RunWriter
from sttr_sitl.runner.live.simulation import LiveSimulation
from sttr_sitl.runner.worlds import MakeWorld
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.gazebo.world import GazeboWorld
from sttr_sitl.sim.world import Layout


def fly_live(
    scenario: Scenario,
    config: OnboardConfig,
    layout: Layout,
    make_world: MakeWorld,
    writer: RunWriter,
    on_step: Callable[[Step], None],
) -> None:
    """Fly, and give the steps to `writer`. A flight that is cut short is written as far as it went."""
    layout = replace(layout, live=True)
    folder = (writer.folder / ONBOARD).absolute()
    started = time.monotonic()
    simulation = None
    with closing(WorldSteps()) as steps:
        try:
            with ExitStack() as stack:
                world = stack.enter_context(closing(make_world(layout)))
                assert isinstance(world, GazeboWorld)
                simulation = LiveSimulation(stack, world, scenario, config, layout, folder)
                last = False
                writer.note_versions(simulation.versions)
                while not last:
                    step, last = simulation.next_step()
                    steps.add(step, time.monotonic() - started)
                    on_step(step)
        finally:
            if simulation is not None:
                writer.warnings += simulation.programs.warnings
                known_s = scenario.camera.clock_offset_s
                true_offsets_s = simulation.devices.camera_offsets_s
                offsets_s = {name: each - known_s for name, each in true_offsets_s.items()}
                for step, wall_s in steps.joined(folder, offsets_s, layout.period_s):
                    writer.add(step, wall_s)


class WorldSteps:
    """Keeps the world's steps in a temporary file until the flight is over, so that memory stays flat."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._count = 0

    def add(self, step: Step, wall_s: float) -> None:
        pickle.dump((step, wall_s), self._file)
        self._count += 1

    def joined(
        self, folder: Path, offsets_s: Mapping[str, float], period_s: float
    ) -> Iterator[tuple[Step, float]]:
        """Each step with its wall time, and with each observer's period that was nearest to it.

        `offsets_s` are the world's clock minus each observer's frames' times.
        """
        logs = {name: _Periods(folder / name) for name in offsets_s}
        self._file.seek(0)
        for _ in range(self._count):
            step, wall_s = pickle.load(self._file)
            last = {name: log.last_by(step.t - offsets_s[name] + period_s / 2) for name, log in logs.items()}
            ran = {name: period for name, period in last.items() if period is not None}
            latencies_s = {name: each.health.latency_s for name, each in ran.items()}
            yield (
                replace(
                    step,
                    sensors={name: each.sensors for name, each in ran.items()},
                    outputs={name: each.output for name, each in ran.items()},
                    latencies_s={name: each for name, each in latencies_s.items() if each is not None},
                ),
                wall_s,
            )

    def close(self) -> None:
        self._file.close()


class _Periods:
    def __init__(self, folder: Path) -> None:
        self._periods = Log(folder).periods(pixels=False) if is_onboard_folder(folder) else iter(())
        self._next = next(self._periods, None)

    def last_by(self, t: float) -> OnboardPeriod | None:
        """Of the periods that have not been passed yet, the last one before `t`."""
        last = None
        while self._next is not None and self._next.sensors.t < t:
            last = self._next
            self._next = next(self._periods, None)
        return last
