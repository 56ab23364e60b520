"""`sttr-sitl run`."""

import os
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import LightOption, ScenarioArgument, SetOption, SimOption, new_folder, with_seed


def command(
    scenario: ScenarioArgument = "figure-eight",
    sim: SimOption = "builtin",
    seed: Annotated[int | None, typer.Option(help="In place of the scenario's seed.")] = None,
    overrides: SetOption = None,
    out: Annotated[
        Path | None, typer.Option(help="A new folder for the results. Default: under runs/.")
    ] = None,
    px4: Annotated[
        Path | None, typer.Option(help="Where PX4 is. Default: PX4_DIR, or its usual places.")
    ] = None,
    gui: Annotated[bool, typer.Option("--gui", help="Open Gazebo's window.")] = False,
    light: LightOption = False,
    live: Annotated[
        bool, typer.Option("--live", help="With Gazebo: each observer is its own program, and nothing waits.")
    ] = False,
) -> None:
    """Fly a scenario and judge it against its gates."""
    from sttr_sitl.core.child import collect_garbage_seldom
    from sttr_sitl.runner.simulation_process import SimulationProcess

    collect_garbage_seldom()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # a flight's matrices are small, and idle threads spin
    with closing(SimulationProcess()) if sim == "builtin" else nullcontext() as process:
        from sttr_sitl.scenario.load import load_scenario

        loaded = load_scenario(scenario, with_seed(overrides, seed))

        import cv2

        from sttr_sitl.autonomy.perception.networks import describe_runtime
        from sttr_sitl.cli._progress import flight_progress
        from sttr_sitl.cli._results import exit_status, say, show
        from sttr_sitl.runner.run import fly

        if loaded.perception.kind == "vision":
            say(describe_runtime(loaded.perception))
        cv2.setNumThreads(1)  # its idle threads spin, on cores that the world needs
        with flight_progress(sim, loaded.duration_s) as on_step:
            out = out or new_folder(Path(scenario).stem)
            summary = fly(
                loaded, sim, out, px4=px4, gui=gui, light=light, live=live, on_step=on_step, process=process
            )
    show(summary)
    raise typer.Exit(exit_status(summary))
