"""`sttr-sitl rehearse`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import ScenarioArgument, SetOption
from sttr_sitl.core.errors import InputError

_LONGEST_WAIT_S = 3600.0
"""Longer than a battery lasts."""


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for its team file and its logs.")],
    overrides: SetOption = None,
    target_waits: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long the target hovers once the team has taken off.")
    ] = 15.0,
    px4: Annotated[
        Path | None, typer.Option(help="Where PX4 is. Default: PX4_DIR, or its usual places.")
    ] = None,
    gui: Annotated[bool, typer.Option("--gui", help="Open Gazebo's window.")] = False,
) -> None:
    """Stand a scenario's vehicles in Gazebo, to try `export`, `bench`, `onboard` and `ground` on them."""
    import cv2

    from sttr_sitl.cli._results import say
    from sttr_sitl.recording.folder import LOGS
    from sttr_sitl.scenario.load import load_scenario
    from sttr_sitl.sim.gazebo.run_warnings import logged_warnings
    from sttr_sitl.sim.truth import TARGET
    from sttr_sitl.tools.rehearse.run import rehearse

    if not 0 <= target_waits <= _LONGEST_WAIT_S:
        raise InputError(f"--target-waits: should be from 0 to {_LONGEST_WAIT_S:g} s")
    loaded = load_scenario(scenario, overrides or ())
    cv2.setNumThreads(1)  # its idle threads spin, on cores that the world needs
    with contextlib.suppress(KeyboardInterrupt):
        rehearse(loaded, out, waits_s=target_waits, px4=px4, gui=gui, say=say)
    for warning in logged_warnings(out / LOGS):
        say(f"warning: {warning}")
    if (log := out / LOGS / f"{TARGET}.ulg").exists():
        say(f"The target's log, for `score --truth`: {log}")
