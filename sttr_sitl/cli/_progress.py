"""A flight's progress: a live bar on a terminal, and a line for each phase in a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from sttr_sitl.results.step import Phase, Step


@contextmanager
def flight_progress(sim: str, duration_s: float) -> Iterator[Callable[[Step], None]]:
    console = Console(stderr=True, highlight=False)
    columns = SpinnerColumn(), TextColumn("{task.description:<9}"), BarColumn(), TimeElapsedColumn()
    began: dict[Phase, float] = {}
    with Progress(
        *columns,
        TextColumn("{task.fields[states]}"),
        console=console,
        transient=True,
        refresh_per_second=4,
        disable=not console.is_terminal,
    ) as progress:
        task = progress.add_task("starting", total=duration_s, states=sim)

        def show(step: Step) -> None:
            if step.phase not in began:
                began[step.phase] = step.t
                if not console.is_terminal:
                    console.print(f"{step.t:6.1f} s  {step.phase}")
            states = "  ".join(f"{name} {output.state}" for name, output in step.outputs.items())
            flown_s = min(step.t - began.get(Phase.PURSUIT, step.t), duration_s * 0.999)
            progress.update(task, description=step.phase, completed=flown_s, states=states)

        yield show
