"""Measure how long flights on Gazebo and PX4 take, and how closely one repeats on a loaded machine.

It prints Markdown. Give it an otherwise idle machine, and half an hour.
"""

import csv
import json
import math
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Annotated

import typer

from scripts.benchmark import RELEASE
from scripts.timed_runs import Run, checked_out, run, spinning
from sttr_sitl.recording.folder import SUMMARY, VEHICLES

BUSY_LOOPS = 4
"""The load under which a flight must still pass: twice the cores of a small CI runner."""
_SCENARIO = "figure-eight"
_X500 = (
    "world.file=world://default",
    "world.shadows=false",
    "observers.model=model://x500_mono_cam",
    "target.model=model://x500",
    "px4.airframe=4010",
    "perception.target_size_m=0.63",
    "camera.width=640",
    "camera.height=480",
    "camera.rate_hz=10",
)
"""PX4's own camera drone after an x500, with the default camera's size and rate."""


def distances_m(first: Path, second: Path) -> list[float]:
    """Return how far apart two runs have each vehicle, at each time since take-off that both of them hold."""
    one, other = map(_true_positions, (first, second))
    return [math.dist(one[key], other[key]) for key in one.keys() & other.keys()]


def _true_positions(folder: Path) -> dict[tuple[str, int], list[float]]:
    """Return a run's positions, by the vehicle and the milliseconds since its first step."""
    with (folder / VEHICLES).open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    first_t = float(rows[0]["t"])
    return {
        (row["vehicle"], round(1000 * (float(row["t"]) - first_t))): [
            float(row[f"p{axis}"]) for axis in "xyz"
        ]
        for row in rows
    }


def _position_rmse_m(folder: Path) -> float:
    return float(json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["metrics"]["position_rmse_m"])


def _fly(seed: int, *overrides: str, **options: Path) -> Run:
    flown = run(_SCENARIO, f"seed={seed}", *overrides, light=False, sim="gazebo", **options)
    print(f"seed {seed}: {flown}", file=sys.stderr, flush=True)
    return flown


def _row(title: str, runs: Sequence[Run], others: Sequence[Run], other_title: str, aim: float) -> str:
    ratios = [ours.wall_s / theirs.wall_s for ours, theirs in zip(runs, others, strict=True)]
    cells = [
        title,
        f"{sum(each.passed for each in runs)} of {len(runs)}",
        f"{median(each.wall_s for each in runs):.0f} s",
        f"{other_title}, {median(each.wall_s for each in others):.0f} s",
        f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
        f"{aim:g}",
    ]
    return f"| {' | '.join(cells)} |"


def main(
    first_seed: Annotated[int, typer.Option(help="Each turn takes the next seed.")] = 0,
    turns: Annotated[int, typer.Option(min=1, help="How often each flight is flown.")] = 3,
) -> None:
    """Fly the default in an earlier release, in this checkout and with PX4's x500, and once under load."""
    released = []
    default = []
    x500 = []
    with checked_out(RELEASE) as release, tempfile.TemporaryDirectory() as folder:
        for seed in range(first_seed, first_seed + turns):
            released.append(_fly(seed, code=release))
            default.append(_fly(seed, keep_in=Path(folder, str(seed))))
            x500.append(_fly(seed, *_X500))
        print(f"These are whole commands on {os.cpu_count()} idle cores, each the median of {turns}.\n")
        print("| Flight | Pass | Time | Against | Ratio | Aim |\n|---|---|---|---|---|---|")
        print(_row(f"`{_SCENARIO}`", default, released, f"The same in {RELEASE}", 0.85))
        print(_row("With the x500", x500, default, f"`{_SCENARIO}`", 3), end="\n\n", flush=True)

        idle = Path(folder, str(first_seed))
        loaded = Path(folder, "loaded")
        with spinning(BUSY_LOOPS):
            again = _fly(first_seed, keep_in=loaded)
        apart_m = distances_m(idle, loaded)
        print(
            f"Seed {first_seed} flew again beside {BUSY_LOOPS} busy loops, in {again.wall_s:.0f} s. "
            f"Its position RMSE was {_position_rmse_m(loaded):.3f} m, against {_position_rmse_m(idle):.3f} m "
            "on idle cores. From take-off to landing, each vehicle's two paths were a median of "
            f"{median(apart_m):.2f} m apart, and {max(apart_m):.2f} m at most."
        )


if __name__ == "__main__":
    typer.run(main)
