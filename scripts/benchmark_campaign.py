"""Measure the speed and the overhead of campaigns. From the checkout:

python -m scripts.benchmark_campaign speed       wall times of real flights, so use an idle machine
python -m scripts.benchmark_campaign overhead    CPU time and memory over 10,000 runs that fly nothing
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import psutil

from sttr_sitl.results.summary import GateResult, Summary
from sttr_sitl.scenario.metrics import METRICS
from sttr_sitl.scenario.model import Scenario

RUNS, COMPARED_RUNS, SHORT_RUNS, WARM_RUNS = 100, 24, 10_000, 500
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
POLL_S = 0.1


def speed(folder: Path) -> None:
    two, one = (_timed(folder / str(k), runs, k) for k, runs in ((2, RUNS), (1, COMPARED_RUNS)))
    print(f"{RUNS} runs, two workers, the whole command: {two[1]:.0f} s")
    print(f"From the command's start to {COMPARED_RUNS} results: {one[0]:.1f} s with one worker,", end=" ")
    print(f"{two[0]:.1f} s with two, {one[0] / two[0]:.2f} times as fast")
    print("Same results:", _rows(folder / "2")[:COMPARED_RUNS] == _rows(folder / "1"))


def _timed(out: Path, runs: int, workers: int) -> tuple[float, float]:
    """The seconds until COMPARED_RUNS results are stored, and until the command ends."""
    command = [sys.executable, "-m", "sttr_sitl", "campaign", "--set", "perception.kind=synthetic"]
    command += ["--runs", str(runs), "--workers", str(workers), "--out", str(out)]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=sys.stderr) as process:
        while process.poll() is None and len(_rows(out)) < COMPARED_RUNS:
            time.sleep(POLL_S)
        compared = time.perf_counter() - started
    if process.returncode not in (0, 1):
        sys.exit(f"the campaign ended with status {process.returncode}")
    return compared, time.perf_counter() - started


def _rows(out: Path) -> list[dict[str, str]]:
    lines = (out / "results.csv").read_text().splitlines() if (out / "results.csv").exists() else []
    return [row | {"real_time_factor": ""} for row in csv.DictReader(lines)]


def no_flight(scenario: Scenario, sim: str, out: Path, **_: object) -> Summary:
    """A passing run with every metric."""
    value = scenario.network.loss
    gate = GateResult("position_rmse_m", "position_rmse_m", "max", 0.5, value, True, None)
    metrics: dict[str, float | None] = {name: value + number for number, name in enumerate(METRICS)}
    return Summary(scenario.name, sim, scenario.seed, True, None, (gate,), (0.0, 1.0), metrics)


def overhead(folder: Path) -> None:
    """This process is the client. The scheduler and an eight-thread worker have their own processes."""
    from sttr_sitl.scenario.load import load_scenario
    from sttr_sitl.tools.campaign.answer import answer
    from sttr_sitl.tools.campaign.cluster import existing_cluster
    from sttr_sitl.tools.campaign.engine import Progress, fly_campaign
    from sttr_sitl.tools.campaign.job import pack
    from sttr_sitl.tools.campaign.junit import write_junit
    from sttr_sitl.tools.campaign.page import write_page
    from sttr_sitl.tools.campaign.plan import make_plan
    from sttr_sitl.tools.campaign.store import open_store
    from sttr_sitl.tools.campaign.verdict import Requirement

    plan = make_plan(load_scenario(), "builtin", SHORT_RUNS, draws=["network.loss=uniform(0,0.4)"])
    job = replace(pack(plan.scenario, plan.samples, plan.sim), flight="scripts.benchmark_campaign:no_flight")
    with ExitStack() as stack:

        def start(*arguments: str) -> psutil.Process:
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = subprocess.Popen(
                command, stderr=subprocess.DEVNULL, env=os.environ | {"TMPDIR": str(folder)}
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return psutil.Process(process.pid)

        note = folder / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", str(note))
        while not (note.exists() and note.read_text()):
            time.sleep(POLL_S)
        address = json.loads(note.read_text())["address"]
        worker = start("worker", address, "--nthreads", "8", "--no-nanny")
        readings: list[dict[str, tuple[float, float]]] = []

        def read(now: Progress) -> None:
            if now.latest and now.left in (SHORT_RUNS - WARM_RUNS, 0):
                parts = {"client": [psutil.Process()], "scheduler": [scheduler], "worker": [worker]}
                parts["flight processes"] = worker.children()
                readings.append({name: _usage(processes) for name, processes in parts.items()})

        store = stack.enter_context(open_store(folder / "out", plan, job))
        fly_campaign(
            stack.enter_context(existing_cluster(address, job)), plan, job, Requirement(), store, read
        )
    for name, (cpu_s, memory) in readings[1].items():
        per_run_ms = 1e3 * (cpu_s - readings[0][name][0]) / (SHORT_RUNS - WARM_RUNS)
        print(f"{name}: {per_run_ms:.1f} ms of CPU a run,", end=" ")
        print(f"{readings[0][name][1]:.0f} MB after {WARM_RUNS} runs and {memory:.0f} MB after {SHORT_RUNS}")
    started, found = time.process_time(), answer(plan, Requirement(), store.outcomes)
    write_junit(store.folder, plan, found, store.outcomes)
    write_page(store.folder, plan, found, store.outcomes)
    print(f"{found.tally}. The page and JUnit: {time.process_time() - started:.1f} s of CPU")


def _usage(processes: list[psutil.Process]) -> tuple[float, float]:
    """CPU seconds and resident megabytes."""
    cpu_s = sum(sum(process.cpu_times()[:2]) for process in processes)
    return cpu_s, sum(process.memory_info().rss for process in processes) / 1e6


if __name__ == "__main__":
    benchmarks = {"speed": speed, "overhead": overhead}
    if len(sys.argv) != 2 or sys.argv[1] not in benchmarks:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        benchmarks[sys.argv[1]](Path(scratch))
