"""`sttr-sitl report`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    run_dir: Annotated[
        Path, typer.Argument(help="A run or onboard folder, even of a program that was killed.")
    ],
) -> None:
    """Rebuild a run's report.html from its recording. Exits 0 once it is written, whatever the verdict."""
    from sttr_sitl.cli._results import show
    from sttr_sitl.recording.folder import is_onboard_folder

    if is_onboard_folder(run_dir):
        from sttr_sitl.results.report.onboard import write_onboard_report

        show(write_onboard_report(run_dir))
    else:
        from sttr_sitl.results.report.page import write_report

        show(write_report(run_dir))
