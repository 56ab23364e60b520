"""Showing what `check` and `doctor` found."""

from collections.abc import Iterable

from rich.table import Column, Table
from rich.text import Text

from sttr_sitl.cli._results import plain_console
from sttr_sitl.config.text import printable
from sttr_sitl.tools.finding import Finding, Severity

_STYLES: dict[str, str] = {Severity.OK: "green", Severity.WARNING: "yellow", Severity.PROBLEM: "bold red"}


def show_findings(findings: Iterable[Finding], verdict: str, good: bool) -> None:
    """Print a row for each finding, and then the verdict: green if it is `good`, else red."""
    columns = Column(no_wrap=True), Column(no_wrap=True), Column(overflow="fold")
    table = Table(*columns, box=None, show_header=False, pad_edge=False)
    for finding in findings:
        text = Text(printable(finding.evidence))
        if finding.advice:
            text.append(f"\n{printable(finding.advice)}", "bold")
        table.add_row(Text(finding.status, _STYLES[finding.status]), finding.topic, text)
    console = plain_console()
    console.print(table)
    console.print(Text(f"\n{printable(verdict)}", "bold green" if good else "bold red"), soft_wrap=True)
