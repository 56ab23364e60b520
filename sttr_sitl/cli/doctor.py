"""`sttr-sitl doctor`."""

from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import SimOption


def command(
    sim: SimOption = "builtin",
    px4: Annotated[Path | None, typer.Option(help="Look for PX4 here, as `run --px4` would.")] = None,
) -> None:
    """Say what is missing on this machine, and how to install it. Exits 3 if the world cannot fly."""
    from sttr_sitl.cli._findings import show_findings
    from sttr_sitl.tools.doctor import examine

    findings = examine(sim, px4)
    ready = all(finding.status != "problem" for finding in findings)
    show_findings(findings, f"{'Ready' if ready else 'Not ready'} to fly with --sim {sim}", ready)
    raise typer.Exit(0 if ready else 3)
