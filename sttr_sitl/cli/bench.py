"""`sttr-sitl bench`."""

from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import SetOption
from sttr_sitl.core.errors import InputError

_LONGEST_S = 600.0
"""Of a wait, and of the turning."""


def command(
    config: Annotated[Path, typer.Argument(help="The vehicle's YAML file, as for `onboard`.")],
    overrides: SetOption = None,
    turn: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="How long you turn the vehicle by hand. 0 leaves that out."),
    ] = 20.0,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long each device and the teammates are waited for.")
    ] = 60.0,
) -> None:
    """Test one vehicle with its propellers off. It never arms. Exits 1 if it finds a problem."""
    from sttr_sitl.cli._findings import show_findings
    from sttr_sitl.cli._results import say
    from sttr_sitl.onboard.settings import load_companion_settings
    from sttr_sitl.tools.bench.run import BenchTest
    from sttr_sitl.tools.finding import Severity

    for option, seconds in (("--turn", turn), ("--wait", wait)):
        if not 0 <= seconds <= _LONGEST_S:
            raise InputError(f"{option}: should be from 0 to {_LONGEST_S:g} s")
    settings = load_companion_settings(config, overrides or ())
    findings = BenchTest(settings, turn_s=turn, wait_s=wait, say=say).run()
    passed = all(finding.status != Severity.PROBLEM for finding in findings)
    say("")
    show_findings(findings, f"{settings.name} {'passes' if passed else 'fails'} the bench test", passed)
    raise typer.Exit(0 if passed else 1)
