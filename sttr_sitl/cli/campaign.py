"""`sttr-sitl campaign`."""

import importlib.util
from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import LightOption, ScenarioArgument, SetOption, SimOption, with_seed
from sttr_sitl.core.errors import InputError, SimulatorError


def command(
    scenario: ScenarioArgument = "figure-eight",
    *,
    runs: Annotated[int, typer.Option(help="How many runs, for each combination of the grid.")],
    out: Annotated[Path, typer.Option(help="The campaign's folder. The same command resumes in it.")],
    sim: SimOption = "builtin",
    seed: Annotated[int | None, typer.Option(help="Decides every run's seed and draws.")] = None,
    overrides: SetOption = None,
    grid: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="Fly each value on the same draws. Repeatable."),
    ] = None,
    draw: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=DISTRIBUTION",
            help="uniform(LOW,HIGH), loguniform(LOW,HIGH), normal(MEAN,SIGMA[,LOW,HIGH]) or choice(A,B). "
            "Repeatable.",
        ),
    ] = None,
    search: Annotated[
        str | None, typer.Option(metavar="KEY=EASY..HARD", help="Find the hardest value that it survives.")
    ] = None,
    require: Annotated[
        float | None,
        typer.Option(help="The share of flights that must pass, such as 0.95. Default: all runs."),
    ] = None,
    confidence: Annotated[float, typer.Option(help="Of each bound on the pass rate.")] = 0.9,
    workers: Annotated[int | None, typer.Option(help="Flights at once, here. Default: one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Fly on this Dask cluster instead.")
    ] = None,
    px4: Annotated[Path | None, typer.Option(help="Where PX4 is on the workers.")] = None,
    light: LightOption = False,
) -> None:
    """Fly a scenario many times, and say how often it passes."""
    if importlib.util.find_spec("distributed") is None:
        raise SimulatorError('campaigns need Dask. In the sttr-sitl checkout, run: pip install ".[cluster]"')
    if px4 and sim != "gazebo":
        raise InputError("--px4 needs --sim gazebo")
    if workers is not None and scheduler is not None:
        raise InputError("--workers sizes the local cluster, so it cannot go with --scheduler")

    from sttr_sitl.scenario.load import load_scenario
    from sttr_sitl.tools.campaign.job import pack
    from sttr_sitl.tools.campaign.plan import make_plan
    from sttr_sitl.tools.campaign.verdict import Requirement

    requirement = Requirement(require, confidence)
    loaded = load_scenario(scenario, with_seed(overrides, seed))
    plan = make_plan(loaded, sim, runs, grid or (), draw or (), search)
    job = pack(loaded, plan.samples, sim, px4, light)

    from sttr_sitl.cli._results import plain_console
    from sttr_sitl.tools.campaign.run import run_campaign

    answer = run_campaign(plan, job, requirement, out, plain_console(), workers=workers, scheduler=scheduler)
    raise typer.Exit(answer.exit_status)
