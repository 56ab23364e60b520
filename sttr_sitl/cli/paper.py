"""`sttr-sitl paper`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    layouts: Annotated[int, typer.Option(min=2, max=1000, help="How many random layouts to run.")] = 40,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Picks the layouts and their noise.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. Default: a new folder in runs/.")
    ] = None,
) -> None:
    """Repeat the paper's simulation with every estimator, draw its figures and check its claims."""
    from datetime import datetime

    from sttr_sitl.cli._results import plain_console, say
    from sttr_sitl.core.new_file import new_file
    from sttr_sitl.tools.estimate.tables import table
    from sttr_sitl.tools.paper import findings
    from sttr_sitl.tools.paper.page import page, spreadsheet
    from sttr_sitl.tools.paper.setting import PATHS, paper_draws
    from sttr_sitl.tools.paper.study import Study, compared_estimators, measure

    folder = out or Path("runs", f"paper-{datetime.now():%Y%m%d-%H%M%S}")
    console = plain_console()
    with new_file(folder / "report.html") as report, new_file(folder / "results.csv") as results:
        draws = {path: paper_draws(path, layouts, seed) for path in PATHS}
        study: Study = {path: {} for path in PATHS}
        with console.status("Starting") as status:
            for label, settings in compared_estimators():
                for path in PATHS:
                    status.update(f"{label} on the {path}")
                    study[path][label] = measure(label, settings, draws[path])
        report.write_text(page(study, draws, seed), encoding="utf-8")
        results.write_text(spreadsheet(study), encoding="utf-8")
    for title, (header, *rows) in findings.tables(study).items():
        console.print(title, style="bold")
        console.print(table(header, rows))
    say(*findings.notes(study), f"Figures: {report}", f"Table:   {results}")
