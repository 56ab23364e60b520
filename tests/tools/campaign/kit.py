"""Plans, folders and waiting, for the campaign tests."""

import csv
import json
import time
from dataclasses import replace
from functools import cache

import psutil

from sttr_sitl.scenario.load import apply_overrides, load_scenario
from sttr_sitl.tools.campaign.job import outcome_of, pack
from sttr_sitl.tools.campaign.plan import make_plan, scenario_of
from tests.tools.campaign import fake

_PATIENCE_S = 300
_default = cache(load_scenario)


def plan_of(runs, grids=(), draws=(), search=None, sim="builtin", settings=()):
    return make_plan(apply_overrides(_default(), settings), sim, runs, grids, draws, search)


def job_of(plan, **changes):
    return replace(pack(plan.scenario, plan.samples, plan.sim), **{"flight": fake.FLIGHT} | changes)


def outcome(plan, index, error=None):
    """What the fake flight gives, without flying it."""
    return outcome_of(index, fake.summary_of(scenario_of(plan.run(index), plan.scenario), error))


def rows(folder):
    with (folder / "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def journal(folder):
    lines = (folder / "journal.jsonl").read_text().splitlines(keepends=True)
    return [json.loads(line)["index"] for line in lines if line.endswith("\n")]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def marks(folder):
    """The seed, the worker's process and the flight's process, of each flight that `hold` has started."""
    return sorted(tuple(map(int, path.name.split("."))) for path in folder.glob("*.*.*"))


def ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def until(condition):
    deadline = time.monotonic() + _PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found
