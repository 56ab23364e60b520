"""`sttr-sitl onboard`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import SetOption, new_folder


def command(
    config: Annotated[Path, typer.Argument(help="The observer's YAML file.")],
    overrides: SetOption = None,
    out: Annotated[
        Path | None, typer.Option(help="A new folder for its recording. Default: under runs/.")
    ] = None,
) -> None:
    """Run one observer by itself, on an autopilot, a camera and a radio, until Ctrl-C."""
    from sttr_sitl.onboard.settings import load_companion_settings

    settings = load_companion_settings(config, overrides or ())
    out = out or new_folder(settings.name)

    from sttr_sitl.cli._results import say
    from sttr_sitl.onboard.run import run_onboard
    from sttr_sitl.recording.folder import is_onboard_folder

    with contextlib.suppress(KeyboardInterrupt):  # a signal is its usual end
        run_onboard(settings, out)
    if is_onboard_folder(out):
        say("", f"Recording: {out}")
