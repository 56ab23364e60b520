"""One flight, from a scenario to a folder of results."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path

from sttr_sitl.autonomy.perception.networks import weight_versions
from sttr_sitl.recording.folder import LOGS
from sttr_sitl.results.step import Step
from sttr_sitl.results.summary import Summary
from sttr_sitl.results.writer import RunWriter
from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.live.settings import check_live
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.runner.simulation import Simulation, open_simulation
from sttr_sitl.runner.simulation_process import SimulationProcess
from sttr_sitl.runner.team import Team
from sttr_sitl.runner.worlds import find_world as find_world
from sttr_sitl.runner.worlds import prepare_world
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.gazebo.run_warnings import logged_warnings


def fly(
    scenario: Scenario,
    sim: str,
    out: Path,
    *,
    px4: Path | None = None,
    gui: bool = False,
    record: bool = True,
    on_step: Callable[[Step], None] = lambda _: None,
    one_process: bool = False,
    light: bool = False,
    live: bool = False,
    process: SimulationProcess | None = None,
) -> Summary:
    """Fly, and write the results to `out`.

    Bad input, or a simulator that is not installed, raises before anything is written. A simulator
    that fails later gives a summary with its `error` set. Ctrl-C writes the results so far, then goes on up.
    `one_process` keeps the built-in world in this process. That flies the same, slower but for less CPU.
    Otherwise it flies in `process`, if the caller has started one early, and that is then used up.
    `light` records no frames.
    With `live`, Gazebo runs free, and each observer is a program of its own.
    """
    if live:
        check_live(scenario, sim)
    if process is None and sim == "builtin" and not one_process:
        process = SimulationProcess()
    with closing(process) if process else nullcontext():
        scenario, files, make_world = prepare_world(scenario, sim, px4, gui)
        config = onboard_config(scenario)
        layout = make_layout(scenario, config, (out / LOGS).absolute(), files)
        plan = scenario, config.camera, layout
        if process:
            process.prepare(*plan)
        team = Team(scenario, config)
        writer = RunWriter(out, scenario, sim, config.camera, record=record, light=light)
        with writer.finishing(), ExitStack() as stack:
            writer.note_cue(config.cue)
            if scenario.perception.kind == "vision":
                writer.note_versions(weight_versions(scenario.perception))
            if live:
                from sttr_sitl.runner.live.run import fly_live

                fly_live(scenario, config, layout, make_world, writer, on_step)
            else:
                simulation = process.open() if process else open_simulation(stack, make_world, *plan)
                writer.note_versions(simulation.versions)
                for step in _steps(simulation, team):
                    writer.add(step)
                    on_step(step)
            writer.warnings += logged_warnings(layout.logs)
    del team  # or its networks and frames would stay in memory beside the report
    return writer.finish()


def _steps(simulation: Simulation, team: Team) -> Iterator[Step]:
    """The run loop, from take-off until all have landed: the observers act on each camera period."""
    while True:
        period = simulation.next_period()
        outputs, packets = team.step(period.t, period.phase, period.sensors, period.truth)
        simulation.command({name: (output.state, output.setpoint) for name, output in outputs.items()})
        yield period.as_step(outputs, packets)
        if period.last:
            return
