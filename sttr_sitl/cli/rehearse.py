"""`sttr-sitl rehearse`."""

import contextlib
import os
import select
import sys
from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import ScenarioArgument, SetOption

_LINE_BYTES = 4096
"""As much as a terminal holds of one line."""


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for its team file and its logs.")],
    overrides: SetOption = None,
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

    loaded = load_scenario(scenario, overrides or ())
    say("Note: the team talks straight over loopback, without the losses and delays of `network`.")
    cv2.setNumThreads(1)  # its idle threads spin, on cores that the world needs
    with contextlib.suppress(KeyboardInterrupt):
        rehearse(loaded, out, px4=px4, gui=gui, told_to_go=_enter_was_pressed, say=say)
    for warning in logged_warnings(out / LOGS):
        say(f"warning: {warning}")
    if (log := out / LOGS / f"{TARGET}.ulg").exists():
        say(f"The target's log, for `score --truth`: {log}")


def _enter_was_pressed() -> bool:
    """Return whether a line has come on standard input. This does not wait."""
    if sys.stdin is None or not select.select([sys.stdin], [], [], 0)[0]:
        return False
    with contextlib.suppress(OSError):  # nohup leaves an input that cannot be read
        return b"\n" in os.read(sys.stdin.fileno(), _LINE_BYTES)
    return False
