"""Fly `figure-eight`, or random sorties, under random faults. List every collision and close approach."""

import itertools
import math
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

from scripts.random_sites import draw_sortie
from sttr_sitl.autonomy.pursuit.airspace import Volumes
from sttr_sitl.results.step import Phase, Step
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.truth import TARGET

CLOSE_M = 2.0
"""An approach nearer than this is listed: half of the default separation."""
_SORTIE_S = 30.0
"""The length of a sortie's pursuit. The last fault ends by then."""
_KINDS = (
    *("wind", "gps-loss", "heading-bias", "gyro-bias", "camera-black", "camera-frozen", "camera-misaligned"),
    *("computer-slow", "computer-stall", "land", "outage", "partition"),
)


Approaches = dict[str, tuple[float, str]]
"""The least distance in m to a `teammate`, the `target` and an `obstacle`, and how each came about."""


class Outcome(NamedTuple):
    """What came of one flight, from take-off to landing."""

    error: str | None
    closest: Approaches
    collisions: list[str]
    metrics: dict[str, Any]


def draw(seed: int, profile: str = "ideal", sortie: bool = False) -> dict[str, Any]:
    """Draw two to six observers, or a sortie of two to four, up to 30% loss, and up to three short faults."""
    rng = np.random.default_rng(seed)
    names = [f"obs{index}" for index in range(rng.integers(2, 5 if sortie else 7))]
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
    site = draw_sortie(rng, observers=len(names), duration_s=_SORTIE_S) if sortie else {}
    return (
        site
        | {
            "seed": seed,
            "sensors.profile": profile,
            "perception.kind": "synthetic",
            "observers.count": len(names),
            "faults": faults,
        }
        | radio
    )


class _Watch:
    """Notes the closest approaches and the collisions of one flight."""

    def __init__(self, scenario: Scenario) -> None:
        self.closest = dict.fromkeys(("teammate", "target", "obstacle"), (math.inf, ""))
        self.collisions: list[str] = []
        self._volumes = Volumes.of([each.volume for each in scenario.world.obstacles])
        self._began_t: float | None = None

    def __call__(self, step: Step) -> None:
        if step.phase == Phase.PURSUIT and self._began_t is None:
            self._began_t = step.t
        for first, second in itertools.combinations(step.truth, 2):
            gap_m = math.dist(step.truth[first].position, step.truth[second].position)
            self._note("target" if TARGET in (first, second) else "teammate", gap_m, step, first, second)
        for name, state in step.truth.items():
            if name != TARGET and len(self._volumes):
                self._note("obstacle", float(self._volumes.least_distances(state.position)), step, name)
        self.collisions += [f"{each}: {self._moment(step, each.vehicle)}" for each in step.collisions]

    def _note(self, kind: str, gap_m: float, step: Step, *names: str) -> None:
        if gap_m < self.closest[kind][0]:
            self.closest[kind] = gap_m, self._moment(step, *names)

    def _moment(self, step: Step, *names: str) -> str:
        """Say what these vehicles were doing, when, and how high."""
        who = []
        for name in names:
            output = step.outputs.get(name)
            doing = "stalled" if output is None else f"{output.state}: {output.reason}"
            who.append(name if name == TARGET else f"{name} ({doing})")
        when = step.phase if self._began_t is None else f"{step.t - self._began_t:.1f} s, {step.phase}"
        return f"{' and '.join(who)} at {when}, {step.truth[names[0]].position[2]:.0f} m up"


def fly_one(seed: int, profile: str = "ideal", sortie: bool = False) -> Outcome:
    """Fly what `draw` gives for this seed, and return all that came of it."""
    scenario = load_scenario("figure-eight", draw(seed, profile, sortie))
    watch = _Watch(scenario)
    with tempfile.TemporaryDirectory() as folder:
        summary = fly(scenario, "builtin", Path(folder), record=False, on_step=watch, one_process=True)
    return Outcome(summary.error, watch.closest, watch.collisions, dict(summary.metrics))


def main(
    runs: int = 200,
    first_seed: int = 0,
    workers: int = 2,
    profile: str = "ideal",
    sorties: Annotated[
        bool, typer.Option(help="Fly from pads and back, on a random site and route.")
    ] = False,
) -> None:
    """Fly so many seeds, with a line for each, and then list what went wrong."""
    seeds = range(first_seed, first_seed + runs)
    outcomes: dict[int, Outcome] = {}
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        flown = pool.map(partial(fly_one, profile=profile, sortie=sorties), seeds)
        for seed, outcome in zip(seeds, flown, strict=True):
            outcomes[seed] = outcome
            gaps = (
                f"{kind} {gap_m:.2f} m," for kind, (gap_m, _) in outcome.closest.items() if gap_m < math.inf
            )
            on_target = outcome.metrics.get("on_target_fraction") or 0.0
            print(
                seed,
                outcome.error or "",
                *gaps,
                f"on target {on_target:.2f}",
                *outcome.collisions,
                flush=True,
            )

    def explain(seed: int, what: str) -> None:
        settings = draw(seed, profile, sorties)
        print(f"  seed {seed}: {what}\n    {settings['faults']} {settings['network.outages']}")

    errors = [(seed, each.error) for seed, each in outcomes.items() if each.error]
    print(f"{runs} runs; did not finish: {errors}")
    crashed = [seed for seed, each in outcomes.items() if each.collisions]
    print(f"with a collision: {len(crashed)} runs")
    for seed in crashed:
        explain(seed, outcomes[seed].collisions[0])
    for kind in ("teammate", "target", "obstacle") if sorties else ("teammate", "target"):
        approaches = sorted((*each.closest[kind], seed) for seed, each in outcomes.items())
        close = [row for row in approaches if row[0] < CLOSE_M]
        print(f"{kind} within {CLOSE_M:g} m: {len(close)} runs")
        for gap_m, moment, seed in close or approaches[:1]:
            explain(seed, f"{gap_m:.2f} m, {moment}")


if __name__ == "__main__":
    typer.run(main)
