"""Which runs a campaign has. A run's seed and settings follow from the plan and its index alone.

A cell is one combination of the grid's values, and a draw is a seed with one value for each drawn setting.
Every cell flies the same draws. As `index = draw * cells + cell`, more draws leave earlier runs as they are.
"""

import itertools
import math
import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sttr_sitl.autonomy.estimation.registry import check_estimators
from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.recording.folder import SCENARIO
from sttr_sitl.scenario.load import apply_overrides
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.options import SECTIONS, check_plugins, model_with_options
from sttr_sitl.scenario.warnings import scenario_warnings, why_idle
from sttr_sitl.sim.paths import path_warnings
from sttr_sitl.tools.campaign.axes import (
    Distribution,
    Draw,
    Grid,
    parse_draw,
    parse_grid,
    parse_search,
    spelled,
)
from sttr_sitl.tools.campaign.job import Run

MAX_RUNS = 100_000
MAX_CELLS = 1000
"""With the limit on runs, this refuses a mistyped sweep before it fills a disk."""
MAX_VARIED = 32
"""This and the two limits above refuse a mistyped plan before it fills the client's memory."""
SEEDS_PER_CAMPAIGN = 1_000_000
"""The spacing of two campaigns' run seeds. It exceeds MAX_RUNS, so they share no flight."""
_CHECKED_DRAWS = 200
"""Draws that are validated before any flight. More find a rare invalid one early, but start slower."""
_KIND_WORDS = 5
"""Warnings that begin with the same words are of one kind, and differ only in their figures."""
_SOBOL_BITS = 30
"""SciPy's default. Points lie on a grid this fine, and are moved to its cells' centres to avoid 0."""


@dataclass(frozen=True)
class Plan:
    """A scenario, and the settings that a campaign varies in it."""

    scenario: Scenario
    sim: str
    runs: int
    """The number of draws, which is the number of runs in each cell."""
    grids: tuple[Grid, ...] = ()
    draws: tuple[Draw, ...] = ()
    search: Grid | None = None
    """A last axis of the grid, of which only the values that bisection needs are flown."""

    @cached_property
    def axes(self) -> tuple[Grid, ...]:
        return (*self.grids, self.search) if self.search else self.grids

    @cached_property
    def keys(self) -> list[str]:
        return [axis.key for axis in self.axes] + [draw.key for draw in self.draws]

    @cached_property
    def cells(self) -> list[dict[str, Any]]:
        """The settings of each combination of the grid, by dotted key."""
        combinations = itertools.product(*(axis.values for axis in self.axes))
        return [dict(zip(self.keys, values, strict=False)) for values in combinations]

    @cached_property
    def drawn(self) -> dict[str, list[Any]]:
        """Each drawn setting's values, from the start of one scrambled Sobol' sequence."""
        if not self.draws:
            return {}
        from scipy.stats import qmc

        sobol = qmc.Sobol(len(self.draws), bits=_SOBOL_BITS, rng=np.random.default_rng(self.scenario.seed))
        points = sobol.random_base2((self.runs - 1).bit_length())[: self.runs] + 0.5 ** (_SOBOL_BITS + 1)
        return {draw.key: draw.quantiles(shares) for draw, shares in zip(self.draws, points.T, strict=True)}

    def indices(self, cell: int) -> range:
        """The indices of all the runs in a cell."""
        return range(cell, self.runs * len(self.cells), len(self.cells))

    def run(self, index: int) -> Run:
        """The seed and settings of the run with this index."""
        draw, cell = divmod(index, len(self.cells))
        seed = (self.scenario.seed * SEEDS_PER_CAMPAIGN + draw) % 2**63
        return Run(index, seed, self.cells[cell] | {key: values[draw] for key, values in self.drawn.items()})

    def command(self, index: int, folder: Path) -> str:
        """The shell command that flies this run again."""
        run = self.run(index)
        words = ["sttr-sitl", "run", str(folder.absolute() / SCENARIO), "--sim", self.sim]
        for key, value in run.settings.items():
            words += ["--set", f"{key}={spelled(value)}"]
        return shlex.join([*words, "--seed", str(run.seed)])

    @cached_property
    def samples(self) -> list[Scenario]:
        """Valid scenarios that cover every cell, the first draws, every choice and each number's extremes."""
        scenarios = []
        for index in self._sampled:
            run = self.run(index)
            try:
                scenarios.append(scenario_of(run, self.scenario))
                check_estimators(scenarios[-1].estimator)
                check_plugins(scenarios[-1])
            except InputError as error:
                raise InputError(f"{run_name(run)}: {error}") from None
        return scenarios

    @cached_property
    def warnings(self) -> list[str]:
        """The warnings that the sampled runs would give, each kind once. One that only some give says so."""
        kinds: dict[str, list[tuple[int, str]]] = defaultdict(list)
        for index, scenario in zip(self._sampled, self.samples, strict=True):
            for warning in scenario_warnings(scenario) + path_warnings(scenario):
                kinds[" ".join(warning.split()[:_KIND_WORDS])].append((index, warning))
        found = []
        for givers in kinds.values():
            index, warning = givers[0]
            some = len(givers) < len(self.samples)
            found.append(f"In some runs, such as {run_name(self.run(index))}: {warning}" if some else warning)
        return found

    @cached_property
    def _sampled(self) -> list[int]:
        return list(dict.fromkeys(self._sample_indices()))

    def _sample_indices(self) -> Iterator[int]:
        yield from range(len(self.cells))
        for draw in self.draws:
            values = self.drawn[draw.key]
            wanted = draw.arguments if draw.kind == Distribution.CHOICE else (min(values), max(values))
            yield from (values.index(value) * len(self.cells) for value in wanted if value in values)
            yield from self.indices(0)[:_CHECKED_DRAWS]


def make_plan(
    scenario: Scenario,
    sim: str,
    runs: int,
    grids: Sequence[str] = (),
    draws: Sequence[str] = (),
    search: str | None = None,
) -> Plan:
    """Read the command line's arguments, and refuse a plan that is too large or has invalid runs."""
    model = _model_for(scenario, [*grids, *draws, search or ""])
    searched = None if search is None else parse_search(search, model)
    parsed_grids = tuple(parse_grid(grid, model) for grid in grids)
    plan = Plan(scenario, sim, runs, parsed_grids, tuple(parse_draw(draw, model) for draw in draws), searched)
    if len(plan.keys) > MAX_VARIED:
        raise InputError(f"{len(plan.keys)} settings are varied, which is past the limit of {MAX_VARIED}")
    for key in plan.keys:
        if plan.keys.count(key) > 1:
            raise InputError(f"{printable(key)} is varied twice. Give it one --grid, --draw or --search")
    _refuse_hidden_keys(plan)
    cells = math.prod(len(axis.values) for axis in plan.axes)
    if cells > MAX_CELLS:
        raise InputError(f"--grid: {cells} combinations are past the limit of {MAX_CELLS}")
    if not 1 <= runs <= MAX_RUNS // cells:
        each = f" ({MAX_RUNS} runs over {cells} combinations)" if cells > 1 else ""
        raise InputError(f"--runs: should be from 1 to {MAX_RUNS // cells}{each}, not {runs}")
    _ = plan.samples
    return plan


def _model_for(scenario: Scenario, arguments: Sequence[str]) -> type[Scenario]:
    """The scenario model, which knows the types of any plug-in options that the arguments vary."""
    varied = [name for name in SECTIONS if any(f"{name}.options" in argument for argument in arguments)]
    return model_with_options(scenario, varied) if varied else Scenario


def _refuse_hidden_keys(plan: Plan) -> None:
    """Raise InputError if a whole section or list, applied later, would overwrite a key varied in it."""
    choices = [axis.values for axis in plan.axes] + [draw.arguments for draw in plan.draws]
    for (inner, _), (outer, values) in itertools.combinations(zip(plan.keys, choices, strict=True), 2):
        within = inner.removeprefix(f"{outer}.").split(".")
        if inner.startswith(f"{outer}.") and any(_sets(value, within) for value in values):
            raise InputError(printable(f"{inner} is varied twice: the values of {outer} set it too"))


def refuse_idle_keys(plan: Plan) -> None:
    """Raise InputError if the plan varies a key that can act in none of its runs."""
    axes = [("--search" if axis is plan.search else "--grid", axis.key, axis.values) for axis in plan.axes]
    for flag, key, values in (*axes, *(("--draw", draw.key, draw.arguments) for draw in plan.draws)):
        for leaf in _varied_leaves(key, values):
            reasons = [why_idle(scenario, leaf) for scenario in plan.samples]
            if all(reasons):
                raise InputError(printable(f"{flag}: varying {leaf} changes nothing, because {reasons[0]}"))


def _varied_leaves(key: str, values: Sequence[Any]) -> Iterator[str]:
    """Yield `key`, or if its values are whole sections, the keys within them whose values differ."""
    if not all(isinstance(value, dict) for value in values):
        yield key
        return
    for name in dict.fromkeys(name for value in values for name in value):
        inner = [value.get(name) for value in values]
        if any(each != inner[0] for each in inner):
            yield from _varied_leaves(f"{key}.{name}", inner)


def _sets(value: Any, keys: list[str]) -> bool:
    """Whether laying `value` over a setting changes what is at `keys` in it. Only mappings merge."""
    return not (keys and isinstance(value, dict)) or (keys[0] in value and _sets(value[keys[0]], keys[1:]))


def scenario_of(run: Run, base: Scenario) -> Scenario:
    """The scenario that `run` flies."""
    return apply_overrides(base, run.settings | {"seed": run.seed})


def run_name(run: Run) -> str:
    return f"run {run.index}" + (f" ({label(run.settings)})" if run.settings else "")


def label(settings: dict[str, Any]) -> str:
    return printable(" ".join(f"{key}={spelled(value)}" for key, value in settings.items())) or "all runs"
