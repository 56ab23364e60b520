"""`sttr-sitl estimate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import SetOption


def command(
    log_file: Annotated[Path, typer.Argument(metavar="LOG.csv", help="A bearing log.")],
    out: Annotated[Path, typer.Option(metavar="ESTIMATES.csv", help="The file to write. It must not exist.")],
    overrides: SetOption = None,
    truth_file: Annotated[
        Path | None, typer.Option("--truth", metavar="TRUTH.csv", help="Score the estimates against this.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="For the radio's random losses and delays.")] = 0,
) -> None:
    """Run every observer's estimator over a bearing log, through the simulated radio.

    --set takes the estimator and network keys of a scenario. The defaults are the paper's setting.
    """
    from sttr_sitl.cli._results import plain_console, say
    from sttr_sitl.config.settings import apply_overrides
    from sttr_sitl.core.errors import InputError
    from sttr_sitl.core.new_file import new_file
    from sttr_sitl.formats.logs import EstimateWriter, read_measurements
    from sttr_sitl.tools.estimate.log_run import estimate_log, log_settings, radio_for, read_truth_for, score
    from sttr_sitl.tools.estimate.tables import accuracy_table, link_table

    settings = log_settings(overrides or ())
    if settings.estimator.shadows and truth_file is None:
        raise InputError("estimator.shadows: shadows are only scored, so they need --truth")
    log = read_measurements(log_file)
    truth = None if truth_file is None else read_truth_for(log, truth_file)
    radio = radio_for(log, settings, seed)
    name = settings.estimator.name

    kept = []
    written = 0
    trusted = 0
    speeds2 = 0.0
    with new_file(out), EstimateWriter(out) as writer:
        for observer, estimate in estimate_log(log, settings, radio):
            writer.write(observer, estimate)
            written = written + 1
            trusted = trusted + estimate.trusted
            speeds2 += float(estimate.velocity @ estimate.velocity)
            if truth is not None:
                kept.append(estimate)

    console = plain_console()
    wait_s = settings.network.wait_s
    if any(link.lost or link.late or link.rejected for link in radio.counts.values()):
        console.print(link_table(radio.counts))
    if truth is not None and kept:
        rows = {name: score(kept, truth), f"{name}, trusted": score((e for e in kept if e.trusted), truth)}
        if wait_s:
            rows[f"{name}, after the wait"] = score((replace(e, t=e.t + wait_s) for e in kept), truth)
        for shadow in settings.estimator.shadows:
            other = apply_overrides(settings, {"estimator.name": shadow})
            rows[shadow] = score((e for _, e in estimate_log(log, other, radio_for(log, other, seed))), truth)
        console.print(accuracy_table(rows))
    say(f"Wrote {written} estimates, {trusted} of them trusted, to {out}")
    if wait_s and written:
        say(
            f"Each is ready only {wait_s:g} s after its time, because of network.wait_s. By then the target "
            f"has flown {wait_s * (speeds2 / written) ** 0.5:.2f} m, RMS."
        )
    if not written:
        typer.echo(
            "warning: no observer ever had two bearings that meet. An estimate needs two observers that "
            "see the target from different directions, and a link between them",
            err=True,
        )
