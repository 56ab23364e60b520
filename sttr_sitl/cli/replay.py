"""`sttr-sitl replay`."""

from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import SetOption


def command(
    run_dir: Annotated[Path, typer.Argument(help="The run folder to replay.")],
    out: Annotated[Path, typer.Option(help="A new folder for the results.")],
    overrides: SetOption = None,
    trust: Annotated[
        bool, typer.Option("--trust", help="Load the plug-ins and pickled weights that the folder names.")
    ] = False,
) -> None:
    """Run the onboard code again on a recorded flight, in open loop, with no simulator."""
    from sttr_sitl.cli._results import exit_status, plain_console, show
    from sttr_sitl.runner.replay import replay

    with plain_console().status("Replaying") as status:
        summary = replay(
            run_dir,
            out,
            overrides or (),
            trust=trust,
            on_step=lambda s: status.update(f"Replaying t = {s.t:.0f} s"),
        )
    show(summary)
    raise typer.Exit(exit_status(summary))
