"""Runs a campaign: opens its folder, flies what is missing, and reports in the terminal and in files."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from rich import box, progress
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.recording.folder import CAMPAIGN, JUNIT, REPORT
from sttr_sitl.tools.campaign.answer import Answer, answer, to_fly
from sttr_sitl.tools.campaign.axes import spelled
from sttr_sitl.tools.campaign.cluster import MAX_WORKERS, existing_cluster, local_cluster
from sttr_sitl.tools.campaign.comparison import PairedComparison, comparisons
from sttr_sitl.tools.campaign.engine import Progress, fly_campaign
from sttr_sitl.tools.campaign.export import CONFIDENCE, MOST_SHOWN
from sttr_sitl.tools.campaign.job import Job, RunStatus
from sttr_sitl.tools.campaign.junit import write_junit
from sttr_sitl.tools.campaign.page import write_page
from sttr_sitl.tools.campaign.plan import Plan, label, refuse_idle_keys
from sttr_sitl.tools.campaign.store import EXPORT, RESULTS, Store, open_store
from sttr_sitl.tools.campaign.verdict import Requirement, RunCounts, Verdict

_LINE_PERIOD_S = 10.0
"""The time between progress lines where there is no terminal. Shorter makes a CI log longer."""
_STYLES = {Verdict.GO: "bold green", Verdict.NO_GO: "bold red", Verdict.NOT_ENOUGH_RUNS: "bold yellow"}


def run_campaign(
    plan: Plan,
    job: Job,
    requirement: Requirement,
    out: Path,
    console: Console,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Answer:
    """Fly what `out` lacks, and report. However it stops, the runs so far are kept and reported."""
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers: should be from 1 to {MAX_WORKERS}, not {workers}")
    if plan.search and plan.runs < (least := requirement.more_for_go(RunCounts())):
        raise InputError(f"--runs: a search needs at least {least} at each value to show that {requirement}")
    if not (out / CAMPAIGN).exists():  # one that an earlier release began is still resumed
        refuse_idle_keys(plan)
    with open_store(out, plan, job) as store:
        for warning in plan.warnings:
            console.print(printable(f"warning: {warning}"), soft_wrap=True)
        for stale in (JUNIT, REPORT):  # a command that is killed must not leave an earlier verdict standing
            (out / stale).unlink(missing_ok=True)
        try:
            if to_fly(plan, requirement, store.outcomes)[0]:
                cluster = local_cluster(workers) if scheduler is None else existing_cluster(scheduler, job)
                with campaign_progress(store) as on_progress, cluster as client:
                    fly_campaign(client, plan, job, requirement, store, on_progress)
        finally:
            found = answer(plan, requirement, store.outcomes)
            if store.outcomes:
                write_junit(out, plan, found, store.outcomes)
                write_page(out, plan, found, store.outcomes)
                show_comparisons(console, comparisons(plan, store.outcomes))
                show_answer(console, out, plan, found)
    return found


@contextmanager
def campaign_progress(store: Store) -> Iterator[Callable[[Progress], None]]:
    """A callback that shows progress on stderr: a bar on a terminal, and otherwise lines."""
    console = Console(stderr=True, highlight=False, soft_wrap=True)
    statuses = Counter(outcome.status for outcome in store.outcomes.values())
    resumed = statuses.total()
    started = time.monotonic()
    printed = (-math.inf, "")
    if resumed:
        console.print(f"Resuming after {resumed} runs")
    columns = progress.SpinnerColumn(), progress.BarColumn(20), progress.TextColumn("{task.description}")
    with progress.Progress(
        *columns, console=console, transient=True, refresh_per_second=2, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("starting", total=None)
        left = ""

        def show(now: Progress) -> None:
            nonlocal started, printed, left
            if now.latest:
                statuses[now.latest.status] += 1
            done = statuses.total()
            clock = time.monotonic()
            if now.latest:
                left = f", {timedelta(seconds=round((clock - started) / (done - resumed) * now.left))} left"
            elif not now.slots and done == resumed:
                started = clock
            tally = RunCounts(
                statuses[RunStatus.PASSED], statuses[RunStatus.FAILED], statuses[RunStatus.ERROR]
            )
            line = f"{done}/{done + now.left} runs: {tally}{left if now.slots else ', waiting for a worker'}"
            bar.update(task, description=line, completed=done, total=done + now.left)
            due = clock - printed[0] > _LINE_PERIOD_S or done == resumed + 1 or not now.left
            if not console.is_terminal and due and line != printed[1]:
                console.print(line)
                printed = clock, line

        yield show


def show_comparisons(console: Console, compared: Sequence[PairedComparison]) -> None:
    """Print what each comparison of two variants shows. The report has the figures."""
    if compared:
        console.print(
            printable(f"{compared[0].key} on the same draws, by {CONFIDENCE} intervals:"), style="bold"
        )
    for comparison in compared[:MOST_SHOWN]:
        console.print(printable(f"  {comparison.summary}"), soft_wrap=True)
    if more := len(compared[MOST_SHOWN:]):
        console.print(f"  {more} more comparisons are in {EXPORT}/differences.csv")


def show_answer(console: Console, folder: Path, plan: Plan, answer: Answer) -> None:
    """Print the table of cells, the verdict, and the paths of the results."""
    judged = answer.requirement.rate is not None
    rate = f"Pass rate ({answer.requirement.confidence * 100:g}% bounds)"
    titles = [*(axis.key for axis in plan.axes), "Passed", "Errors", rate, *["Answer"] * judged]
    table = Table(*(Column(printable(title), overflow="fold") for title in titles), box=box.SIMPLE_HEAD)
    for cell in answer.cells:
        verdict = Text.assemble((cell.verdict, _STYLES[cell.verdict]), cell.advice and f": {cell.advice}")
        values = (printable(spelled(value)) for value in cell.settings.values())
        counts = f"{cell.tally.passed}/{cell.tally.runs}", str(cell.tally.errors)
        table.add_row(*values, *counts, cell.pass_rate, *[verdict] * judged)
    console.print(table)
    headline = f"{plan.scenario.name}: {answer.headline} ({answer.tally}). Required: {answer.requirement}"
    console.print(Text(printable(headline), _STYLES[answer.verdict]), soft_wrap=True)
    lines = [
        f"{label(bracket.settings) if bracket.settings else 'It'} {bracket}" for bracket in answer.brackets
    ]
    if answer.unflown:
        lines.append("The same command resumes")
    if answer.runs_needed:
        lines.append(
            f"A go needs at least --runs {answer.runs_needed}. The same --out takes the further runs"
        )
    for line in (*lines, f"Report:  {folder / REPORT}", f"Results: {folder / RESULTS}"):
        console.print(printable(line), soft_wrap=True)
