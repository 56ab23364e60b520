"""The error of bearing rates from flow and from differenced boxes, each at its best alignment in time."""

import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from sttr_sitl import load_scenario
from sttr_sitl.core.geometry.frames import unit
from sttr_sitl.core.stamped import Array
from sttr_sitl.results.step import Step
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.truth import TARGET

AGES = (0.0, 0.25, 0.5, 0.75, 1.0)
"""The times that a rate may belong to, in frame intervals before its frame."""


def rate_errors(scenario: Scenario) -> Array:
    """Median errors in °/s, (2, ages): of flow and of boxes, over the frames of one flight that have both."""
    rows = defaultdict(list)

    def keep(step: Step) -> None:
        for name, output in step.outputs.items():
            own, seen = step.truth[name], output.measurement
            camera = own.position + own.world_from_body @ scenario.camera.offset_m
            bearing = seen.bearing if seen else np.full(3, np.nan)
            rate = seen.rate if seen and seen.rate is not None else np.full(3, np.nan)
            rows[name].append((np.full(3, step.t), unit(step.truth[TARGET].position - camera), bearing, rate))

    with tempfile.TemporaryDirectory() as folder:
        fly(scenario, "builtin", Path(folder, "run"), record=False, on_step=keep, one_process=True)
    errors = []
    for observer in rows.values():
        t, true, bearing, flow = np.swapaxes(observer, 0, 1)
        true_rates, boxes = (np.diff(each, axis=0) / np.diff(t, axis=0) for each in (true, bearing))
        # Differences belong to the intervals' middles. The rate at any other time lies between two of them.
        change = np.gradient(true_rates, axis=0)
        wanted = np.array([true_rates + (0.5 - age) * change for age in AGES])
        errors.append([np.linalg.norm(each - wanted, axis=2) for each in (flow[1:], boxes)])
    both = np.concatenate(errors, axis=2)
    return np.degrees(np.median(both[..., np.isfinite(both).all(axis=(0, 1))], axis=2))


def compare(
    scenario: str = "figure-eight",
    seeds: int = 10,
    first_seed: int = 1,
    overrides: Annotated[list[str] | None, typer.Option("--set")] = None,
) -> None:
    """Fly each seed in the built-in world, and print a table of the medians."""
    results = []
    for seed in range(first_seed, first_seed + seeds):
        results.append(rate_errors(load_scenario(scenario, [*(overrides or []), f"seed={seed}"])))
    print(f"| Rates from, on {seeds} seeds | Median error, °/s | Best age, in frames | Against boxes |")
    print("|---|---|---|---|")
    medians = np.median(results, axis=0)
    for index, name in enumerate(("Flow", "Differenced boxes")):
        best = medians[index].argmin()
        errors = np.array(results)[:, index, best]
        spread = f"{np.median(errors):.2f} ({errors.min():.2f} to {errors.max():.2f})"
        print(f"| {name} | {spread} | {AGES[best]} | {medians[index].min() / medians[1].min():.2f} |")


if __name__ == "__main__":
    typer.run(compare)
