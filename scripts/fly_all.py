"""Fly shipped scenarios over seeds, and print a table of what happened."""

import math
import multiprocessing
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import SetOption, SimOption
from sttr_sitl.results.step import Phase, Step
from sttr_sitl.results.summary import Summary, figure
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario, shipped_scenarios
from sttr_sitl.sim.truth import TARGET

COLUMNS = (
    "position_rmse_m",
    "relative_position_rmse_m",
    "velocity_rmse_m_s",
    "tracked_fraction",
    "wrong_target_fraction",
    "misleading_fraction",
    "min_separation_m",
    "min_flight_separation_m",
    "on_target_fraction",
    "min_fence_distance_m",
    "min_ceiling_distance_m",
    "median_rate_error_deg_s",
)


def fly_one(
    name: str, seed: int, sim: str, out: Path, overrides: list[str], record: bool
) -> tuple[Summary, list[float | None]]:
    """The summary, and its columns with the farthest that an observer got from the target in the pursuit."""
    distances = [0.0]

    def watch(step: Step) -> None:
        if step.phase == Phase.PURSUIT:
            distances.extend(
                math.dist(each.position, step.truth[TARGET].position) for each in step.truth.values()
            )

    scenario = load_scenario(name, [*overrides, f"seed={seed}"])
    summary = fly(scenario, sim, out / f"{name}-{seed}", record=record, on_step=watch, one_process=True)
    return summary, [*(summary.metrics[column] for column in COLUMNS), max(distances)]


def fly_all(
    out: Annotated[Path, typer.Option(help="A new folder for the runs.")],
    names: Annotated[list[str] | None, typer.Argument(help="Default: every shipped scenario.")] = None,
    sim: SimOption = "builtin",
    seeds: Annotated[int, typer.Option(help="How many seeds.")] = 1,
    first_seed: int = 0,
    overrides: SetOption = None,
    workers: Annotated[int, typer.Option(help="How many flights at once.")] = 1,
    record: Annotated[bool, typer.Option(help="Keep each recording and report.")] = True,
) -> None:
    print(
        f"| scenario | seed | verdict | {' | '.join(COLUMNS)} | farthest_m |\n{'|---' * (4 + len(COLUMNS))}|"
    )
    flights = [(name, first_seed + each) for name in names or shipped_scenarios() for each in range(seeds)]
    one = partial(fly_one, sim=sim, out=out, overrides=overrides or [], record=record)
    passed, rows = True, []
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for summary, row in pool.map(one, *zip(*flights, strict=True)):
            verdict = "; ".join([summary.verdict, *map(str, summary.failed_gates)])
            print(
                f"| {summary.name} | {summary.seed} | {verdict} | {' | '.join(map(figure, row))} |",
                flush=True,
            )
            passed, rows = passed and summary.passed, [*rows, row]
    columns = [
        [value for value in column if value is not None] or [math.nan] for column in zip(*rows, strict=True)
    ]
    for label, reduce in (
        ("least", min),
        ("median", statistics.median),
        ("mean", statistics.mean),
        ("most", max),
    ):
        print(f"| {label} | | | {' | '.join(figure(reduce(column)) for column in columns)} |")
    raise typer.Exit(0 if passed else 1)


if __name__ == "__main__":
    typer.run(fly_all)
