"""`sttr-sitl tune`."""

from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import SetOption


def command(
    log_files: Annotated[list[Path], typer.Argument(metavar="LOG.csv...", help="Bearing logs.")],
    truth_files: Annotated[
        list[Path], typer.Option("--truth", metavar="TRUTH.csv", help="One for each log, in the same order.")
    ],
    overrides: SetOption = None,
    evaluations: Annotated[int, typer.Option(min=10, max=10_000, help="The most settings to try.")] = 40,
) -> None:
    """Fit an estimator's settings to the first two thirds of each log, and score them on the last third."""
    from sttr_sitl.autonomy.estimation.registry import estimator_class
    from sttr_sitl.cli._results import plain_console, say
    from sttr_sitl.core.errors import InputError
    from sttr_sitl.formats.logs import read_measurements
    from sttr_sitl.tools.estimate import tuning
    from sttr_sitl.tools.estimate.log_run import log_settings, read_truth_for
    from sttr_sitl.tools.estimate.tables import accuracy_table

    if len(log_files) != len(truth_files):
        raise InputError(f"give one --truth for each log: {len(truth_files)} for {len(log_files)} logs")
    given = log_settings(overrides or ())
    parts = []
    for log_file, truth_file in zip(log_files, truth_files, strict=True):
        log = read_measurements(log_file)
        parts.append(tuning.split(tuning.Flight(str(log_file), log, read_truth_for(log, truth_file))))

    console = plain_console()
    with console.status("Tuning"):
        tuned = tuning.tune([fitted for fitted, _ in parts], given, evaluations)
    before = []
    after = []
    for fitted, held_out in parts:
        rows = {
            f"{part}, {label}": tuning.evaluate(flight, settings)
            for part, flight in (("fitted", fitted), ("held out", held_out))
            for label, settings in (("as given", given), ("tuned", tuned))
        }
        before.append(rows["held out, as given"])
        after.append(rows["held out, tuned"])
        say(fitted.name)
        console.print(accuracy_table(rows))
    if tuning.mean_cost(after) >= tuning.mean_cost(before):
        console.print("On the held-out data the tuned settings are no better. Keep the ones you have.")
    keys = ("name", *estimator_class(given.estimator.name).tunable)
    flags = " ".join(f"--set estimator.{key}={getattr(tuned.estimator, key)}" for key in keys)
    say(flags)
