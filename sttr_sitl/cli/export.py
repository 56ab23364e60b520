"""`sttr-sitl export`."""

from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import ScenarioArgument, SetOption


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder.")],
    team: Annotated[
        Path | None,
        typer.Option(help="The team file. Default: one for PX4's own camera drones on this computer."),
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Turn a scenario into a folder for each vehicle, and one for the operator."""
    from sttr_sitl.cli._results import say
    from sttr_sitl.scenario.load import load_scenario
    from sttr_sitl.tools.export.configs import departures
    from sttr_sitl.tools.export.folders import REHEARSAL_TEAM, export

    loaded = load_scenario(scenario, overrides or ())
    say(
        *(f"Wrote {folder}" for folder in export(loaded, team, out)),
        *(f"Note: {each}" for each in departures(loaded)),
    )
    if team is None:
        say(
            "This team is for PX4's own camera drones in Gazebo, which need a GPU. `rehearse` needs none.",
            f"For the field, edit {out / REHEARSAL_TEAM} and give it as --team.",
        )
    say("Follow CHECKLIST.md in each vehicle's folder.")
