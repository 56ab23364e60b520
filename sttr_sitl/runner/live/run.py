"""Flies a live run, and hands its steps to the writer afterwards."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.recording.folder import ONBOARD
from sttr_sitl.results.step import Step
from sttr_sitl.results.writer import RunWriter
from sttr_sitl.runner.live.simulation import LiveSimulation
from sttr_sitl.runner.live.steps import WorldSteps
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
    layout, folder, started = (
        replace(layout, live=True),
        (writer.folder / ONBOARD).absolute(),
        time.monotonic(),
    )
    simulation = None
    with closing(WorldSteps()) as steps:
        try:
            with ExitStack() as stack:
                world = stack.enter_context(closing(make_world(layout)))
                assert isinstance(world, GazeboWorld)
                simulation, last = LiveSimulation(stack, world, scenario, config, layout, folder), False
                writer.note_versions(simulation.versions)
                while not last:
                    step, last = simulation.next_step()
                    steps.add(step, time.monotonic() - started)
                    on_step(step)
        finally:
            if simulation is not None:
                writer.warnings += simulation.programs.warnings
                known_s = scenario.camera.clock_offset_s
                offsets_s = {name: each - known_s for name, each in simulation.camera_offsets_s.items()}
                for step, wall_s in steps.joined(folder, offsets_s, layout.period_s):
                    writer.add(step, wall_s)
