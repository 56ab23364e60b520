"""`sttr-sitl compare`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.core.errors import InputError


def command(
    base: Annotated[Path, typer.Argument(help="The run folder to compare against.")],
    new: Annotated[Path, typer.Argument(help="The run folder to judge.")],
    tolerance: Annotated[float, typer.Option(help="How much worse a metric may get. 0.1 is 10%.")] = 0.1,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print Markdown, for a pull request.")] = False,
) -> None:
    """Show what changed between two runs. Exits 1 on a regression."""
    from rich import box
    from rich.table import Column, Table

    from sttr_sitl.cli._results import plain_console
    from sttr_sitl.config.text import printable
    from sttr_sitl.results import compare

    if not 0 <= tolerance < math.inf:
        raise InputError(f"--tolerance {tolerance}: should be a fraction of 0 or more, such as 0.1 for 10%")
    result = compare.compare(base, new, tolerance)
    console = plain_console()
    if markdown:
        console.file.write(compare.markdown(result))
    else:
        tables = (compare.SETTING_COLUMNS, result.settings), (compare.METRIC_COLUMNS, result.metrics)
        for columns, rows in tables:
            table = Table(*(Column(name, overflow="fold") for name in columns), box=box.SIMPLE_HEAD)
            for row in rows:
                table.add_row(*map(printable, row), style={"WORSE": "red", "better": "green"}.get(row[-1]))
            console.print(table if rows else "The settings are the same.")
        console.print(f"The base run {result.base.verdict}, and the new one {result.new.verdict}.")
        console.print(printable(result.conclusion), style="bold red" if result.regressions else "bold green")
    raise typer.Exit(1 if result.regressions else 0)
