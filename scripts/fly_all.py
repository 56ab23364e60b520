"""Fly shipped scenarios one after another, and print a table of what happened."""

from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import SetOption, SimOption
from sttr_sitl.evaluation.summary import figure
from sttr_sitl.flight.run import fly
from sttr_sitl.scenario.load import load_scenario, shipped_scenarios

COLUMNS = (
    "position_rmse_m",
    "velocity_rmse_m_s",
    "tracked_fraction",
    "wrong_target_fraction",
    "min_separation_m",
    "median_rate_error_deg_s",
    "real_time_factor",
)


def fly_all(
    out: Annotated[Path, typer.Option(help="A new folder for the runs.")],
    names: Annotated[list[str] | None, typer.Argument(help="Default: every shipped scenario.")] = None,
    sim: SimOption = "builtin",
    seeds: Annotated[int, typer.Option(help="How many seeds.")] = 1,
    first_seed: int = 0,
    overrides: SetOption = None,
) -> None:
    print(f"| scenario | seed | verdict | {' | '.join(COLUMNS)} |\n{'|---' * (3 + len(COLUMNS))}|")
    passed = True
    for name in names or shipped_scenarios():
        for seed in range(first_seed, first_seed + seeds):
            summary = fly(
                load_scenario(name, [*(overrides or []), f"seed={seed}"]), sim, out / f"{name}-{seed}"
            )
            verdict = "; ".join([summary.verdict, *map(str, summary.failed_gates)])
            figures = " | ".join(figure(summary.metrics[column]) for column in COLUMNS)
            print(f"| {name} | {seed} | {verdict} | {figures} |", flush=True)
            passed &= summary.passed
    raise typer.Exit(0 if passed else 1)


if __name__ == "__main__":
    typer.run(fly_all)
