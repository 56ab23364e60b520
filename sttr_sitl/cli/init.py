"""`sttr-sitl init`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Your project's root.")] = Path(),
    source: Annotated[
        str | None,
        typer.Option(
            metavar="URL|WHEEL",
            help="Where the workflow installs sttr-sitl from. Default: where this copy came from.",
        ),
    ] = None,
) -> None:
    """Write a commented scenario, a test that flies it, and a GitHub Actions workflow."""
    import importlib.util

    from sttr_sitl.cli._results import say
    from sttr_sitl.tools.init.starter import WORKFLOW, installed_source, write_starter

    source = installed_source(folder) if source is None else source
    install = "" if importlib.util.find_spec("pytest") else "`pip install pytest`, then "
    say(
        *(f"Wrote {path}" for path in write_starter(folder, source)),
        f"Run {install}`pytest` there to fly it.",
        f"The workflow installs sttr-sitl from {source}"
        if source
        else f"CI cannot reach this copy of sttr-sitl. Fill in SOURCE in {WORKFLOW} with its git URL.",
    )
