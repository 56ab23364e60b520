"""A campaign's terminal output: its progress, and then its answer."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from rich import box, progress
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from sttr_sitl.config.text import printable
from sttr_sitl.recording.folder import REPORT
from sttr_sitl.tools.campaign.answer import Answer
from sttr_sitl.tools.campaign.axes import spelled
from sttr_sitl.tools.campaign.engine import Progress
from sttr_sitl.tools.campaign.plan import Plan, label
from sttr_sitl.tools.campaign.store import Store
from sttr_sitl.tools.campaign.table import RESULTS
from sttr_sitl.tools.campaign.verdict import Tally

_LINE_PERIOD_S = 10.0
"""The time between progress lines where there is no terminal. Shorter makes a CI log longer."""
_STYLES = {"go": "bold green", "no-go": "bold red", "not enough runs": "bold yellow"}


@contextmanager
def campaign_progress(store: Store) -> Iterator[Callable[[Progress], None]]:
    """A callback that shows progress on stderr: a bar on a terminal, and otherwise lines."""
    console = Console(stderr=True, highlight=False, soft_wrap=True)
    statuses = Counter(outcome.status for outcome in store.outcomes.values())
    resumed, started, printed = statuses.total(), time.monotonic(), (-math.inf, "")
    if resumed:
        console.print(f"Resuming after {resumed} runs")
    columns = progress.SpinnerColumn(), progress.BarColumn(20), progress.TextColumn("{task.description}")
    with progress.Progress(
        *columns, console=console, transient=True, refresh_per_second=2, disable=not console.is_terminal
    ) as bar:
        task, left = bar.add_task("starting", total=None), ""

        def show(now: Progress) -> None:
            nonlocal started, printed, left
            if now.latest:
                statuses[now.latest.status] += 1
            done, clock = statuses.total(), time.monotonic()
            if now.latest:
                left = f", {timedelta(seconds=round((clock - started) / (done - resumed) * now.left))} left"
            elif not now.slots and done == resumed:
                started = clock
            tally = Tally(statuses["passed"], statuses["failed"], statuses["error"])
            line = f"{done}/{done + now.left} runs: {tally}{left if now.slots else ', waiting for a worker'}"
            bar.update(task, description=line, completed=done, total=done + now.left)
            due = clock - printed[0] > _LINE_PERIOD_S or done == resumed + 1 or not now.left
            if not console.is_terminal and due and line != printed[1]:
                console.print(line)
                printed = clock, line

        yield show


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
