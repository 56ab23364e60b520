"""`sttr-sitl init`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Your project's root.")] = Path(),
) -> None:
    """Write a commented scenario, a test that flies it, and a GitHub Actions workflow."""
    import importlib.util

    from sttr_sitl.cli._results import say
    from sttr_sitl.project.starter import write_starter

    install = "" if importlib.util.find_spec("pytest") else "`pip install pytest`, then "
    say(
        *(f"Wrote {path}" for path in write_starter(folder)),
        f"Run {install}`pytest` there to fly it.",
        "For the workflow, set the repository variable STTR_SITL_SOURCE to the git URL of sttr-sitl.",
    )
