"""`sttr-sitl score`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import LightOption, SetOption, new_folder
from sttr_sitl.core.errors import InputError

_LARGEST_OFFSET_S = 1e11
"""Far more than the seconds since 1970."""
_LARGEST_SHIFT_M = 1e8
"""Far more than any map coordinate."""


def command(
    recordings: Annotated[
        list[Path],
        typer.Argument(metavar="RECORDING...", help="Each vehicle's onboard folder, or a folder of them."),
    ],
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The target's own log, in any format of a track.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder for the results. Default: under runs/.")
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="The scenario that was planned, for its gates and obstacles.")
    ] = None,
    overrides: SetOption = None,
    truth_offset: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The log's clock minus the team's. Default: it is found."),
    ] = None,
    truth_shift: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="EAST NORTH UP", help="Metres to add to the log, if it has another origin."),
    ] = None,
    truth_topic: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="For a ROS bag: the topic that holds the track.")
    ] = None,
    light: LightOption = False,
) -> None:
    """Judge a real flight from its vehicles' recordings. A gate that cannot be measured does not pass."""
    options = {"--truth-offset": truth_offset, "--truth-shift": truth_shift, "--truth-topic": truth_topic}
    for name, value in options.items():
        if value is not None and truth is None:
            raise InputError(f"{name} needs --truth")
    if truth_offset is not None and not abs(truth_offset) <= _LARGEST_OFFSET_S:
        raise InputError(f"--truth-offset {truth_offset}: should be within ±{_LARGEST_OFFSET_S:g} s")
    if truth_shift is not None and not math.hypot(*truth_shift) <= _LARGEST_SHIFT_M:
        raise InputError(f"--truth-shift: should be within {_LARGEST_SHIFT_M:g} m")

    from sttr_sitl.cli._results import exit_status, say, show
    from sttr_sitl.tools.score.matching import MATCHED
    from sttr_sitl.tools.score.score import score
    from sttr_sitl.tools.score.truth import TruthOptions

    shift_m = truth_shift or (0.0, 0.0, 0.0)
    log = None if truth is None else TruthOptions(truth, truth_topic, truth_offset, shift_m)
    out = out or new_folder("flight")
    summary = score(recordings, out, log, planned=scenario, overrides=overrides or (), light=light)
    show(summary)
    if (out / MATCHED).exists():
        say(f"To simulate it: sttr-sitl run {out / MATCHED}")
    raise typer.Exit(exit_status(summary))
