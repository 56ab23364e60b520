"""Showing results on the terminal."""

import io
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

    from sttr_sitl.results.summary import Summary


def plain_console() -> "Console":
    """A console that prints users' text as it is, and never reads it as markup."""
    from rich.console import Console

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot spell
    return Console(markup=False, emoji=False, highlight=False)


def say(*lines: str) -> None:
    """Print lines that may hold users' text, unbroken, so that a path can be copied."""
    from sttr_sitl.config.text import printable

    plain_console().print("\n".join(map(printable, lines)), soft_wrap=True)


def exit_status(summary: "Summary") -> int:
    """0 if the run passed, 1 if a gate failed, and 3 if it did not finish."""
    return 3 if summary.error is not None else 0 if summary.passed else 1


def show(summary: "Summary") -> None:
    """Print the table of gates, any warnings, the verdict, and where the results are."""
    from rich import box
    from rich.table import Column, Table
    from rich.text import Text

    from sttr_sitl.config.text import printable
    from sttr_sitl.recording.folder import ONBOARD, REPORT, SUMMARY

    console = plain_console()
    table = Table(Column("Gate", overflow="fold"), Column("Value", justify="right"), "Must be", "Result")
    table.box = box.SIMPLE_HEAD
    for gate in summary.gates:
        moment = "" if gate.failed_at_s is None else f" from t = {gate.failed_at_s:.1f} s"
        result = Text("passed", "green") if gate.passed else Text(f"FAILED{moment}", "bold red")
        if not gate.measured:
            result = Text(gate.result.upper(), "bold yellow")
        table.add_row(printable(gate.name), gate.figure, gate.requirement, result)
    if summary.gates:
        console.print(table)
    if summary.field_flight is not None:
        say(*summary.field_flight.notes())
    for warning in summary.warnings:
        console.print(Text(f"warning: {printable(warning)}", "yellow"), soft_wrap=True)
    kind = f"open-loop replay of {summary.replay_of}" if summary.replay_of else summary.sim
    seed = "" if summary.sim == ONBOARD or summary.field_flight else f", seed {summary.seed}"
    verdict = printable(f"{summary.name} {summary.verdict} ({kind}{seed})")
    console.print(Text(verdict, "bold green" if summary.passed else "bold red"), soft_wrap=True)
    if summary.causes:
        say(*summary.causes)
    if summary.error is not None:
        say(*summary.error.splitlines())
    for label, name in (("Report: ", REPORT), ("Summary:", SUMMARY)):
        if (summary.folder / name).exists():
            say(f"{label} {summary.folder / name}")
