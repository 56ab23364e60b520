"""`sttr-sitl ground`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import SetOption, new_folder


def command(
    config: Annotated[Path, typer.Argument(help="The operator's YAML file, as `export` writes it.")],
    overrides: SetOption = None,
    out: Annotated[Path | None, typer.Option(help="A folder for its record. Default: under runs/.")] = None,
) -> None:
    """Watch a team in the air, and give it orders. Without a terminal, it reads them from standard input."""
    from sttr_sitl.cli._results import plain_console, say
    from sttr_sitl.tools.ground.session import JOURNAL, OperatorSession, run_screen, run_script
    from sttr_sitl.tools.ground.settings import load_ground_settings

    settings = load_ground_settings(config, overrides or ())
    out = out or new_folder("ground")
    went_well = True
    with ExitStack() as stack:
        session = OperatorSession(stack, settings, out)
        if sys.stdin.isatty() and sys.stdout.isatty():
            run_screen(session, sys.stdin.fileno(), plain_console())
            session.on_event = say  # so that an order which is left unanswered is seen
        else:
            session.on_event = say
            went_well = run_script(session, sys.stdin.fileno())
    say(f"Record: {out / JOURNAL}")
    raise typer.Exit(0 if went_well else 1)
