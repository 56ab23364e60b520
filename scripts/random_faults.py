"""Fly `figure-eight` under random faults, and list every close approach."""

import itertools
import math
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import typer

from sttr_sitl.results.step import Phase, Step
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.truth import TARGET

CLOSE_M = 2.0
_KINDS = (
    *("wind", "gps-loss", "heading-bias", "gyro-bias", "camera-black", "camera-frozen", "camera-misaligned"),
    *("computer-slow", "computer-stall", "land", "outage", "partition"),
)


def draw(seed: int, profile: str = "ideal") -> dict[str, object]:
    """Two to six observers, up to 30% loss, and one to three faults of 1 to 10 s."""
    rng = np.random.default_rng(seed)
    names = [f"obs{index}" for index in range(rng.integers(2, 7))]
    faults, outages = [], []
    for kind in rng.choice(_KINDS, rng.integers(1, 4)).tolist():
        start_s = round(rng.uniform(0, 20), 1)
        when = {"start_s": start_s, "end_s": round(start_s + rng.uniform(1, 10), 1)}
        some = rng.permutation(names)[: rng.integers(1, len(names))].tolist()
        if kind in ("outage", "partition"):
            outages.append(when | ({"groups": [some]} if kind == "partition" else {}))
            continue
        sizes = {
            "wind": {"speed_m_s": rng.uniform(2, 8), "gust_m_s": rng.uniform(0, 2.5)},
            "heading-bias": {"angle_deg": rng.uniform(-8, 8)},
            "camera-misaligned": {"angle_deg": rng.uniform(-8, 8)},
            "gyro-bias": {"bias_deg_s": rng.normal(0, 2, 3).tolist()},
            "computer-slow": {"every": int(rng.integers(2, 6))},
        }
        whom = {} if kind == "wind" else {"observers": some if rng.random() < 0.3 else some[:1]}
        faults.append({"kind": kind} | when | whom | sizes.get(kind, {}))
    radio = {"network.loss": round(rng.uniform(0, 0.3), 2), "network.outages": outages}
    return {
        "seed": seed,
        "sensors.profile": profile,
        "perception.kind": "synthetic",
        "observers.count": len(names),
        "faults": faults,
    } | radio


def fly_one(seed: int, profile: str = "ideal") -> tuple[str | None, dict[str, tuple[float, str]]]:
    """Any error, and the closest approach to a teammate and to the target, from take-off to landing."""
    closest = {"teammate": (math.inf, ""), "target": (math.inf, "")}
    began: list[float] = []

    def watch(step: Step) -> None:
        if step.phase == Phase.PURSUIT and not began:
            began.append(step.t)
        for (a, first), (b, second) in itertools.combinations(step.truth.items(), 2):
            kind, gap = (
                "target" if TARGET in (a, b) else "teammate",
                math.dist(first.position, second.position),
            )
            if gap < closest[kind][0]:
                who = (
                    f"{n} ({step.outputs[n].state if n in step.outputs else 'stalled'})" if n != TARGET else n
                    for n in (a, b)
                )
                when = f"{step.t - began[0]:.1f} s, {step.phase}" if began else step.phase
                closest[kind] = gap, f"{' and '.join(who)} at {when}, {first.position[2]:.0f} m up"

    with tempfile.TemporaryDirectory() as folder:
        summary = fly(
            load_scenario("figure-eight", draw(seed, profile)),
            "builtin",
            Path(folder),
            record=False,
            on_step=watch,
            one_process=True,
        )
    return summary.error, closest


def main(runs: int = 200, first_seed: int = 0, workers: int = 2, profile: str = "ideal") -> None:
    seeds = range(first_seed, first_seed + runs)
    results = []
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for seed, (error, closest) in zip(
            seeds, pool.map(partial(fly_one, profile=profile), seeds), strict=True
        ):
            results.append((error, closest))
            print(
                seed, error or "", *(f"{kind} {gap:.2f} m," for kind, (gap, _) in closest.items()), flush=True
            )
    errors = [(seed, error) for seed, (error, _) in zip(seeds, results, strict=True) if error]
    print(f"{runs} runs; did not finish: {errors}")
    for kind in ("teammate", "target"):
        gaps = sorted((*closest[kind], seed) for seed, (_, closest) in zip(seeds, results, strict=True))
        close = [row for row in gaps if row[0] < CLOSE_M]
        print(f"within {CLOSE_M:g} m of a {kind}: {len(close)} runs")
        for gap, moment, seed in close or gaps[:1]:
            settings = draw(seed)
            print(
                f"  seed {seed}: {gap:.2f} m, {moment}\n"
                f"    {settings['faults']} {settings['network.outages']}"
            )


if __name__ == "__main__":
    typer.run(main)
