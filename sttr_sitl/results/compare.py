"""What changed from one run to another, and whether anything got worse."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sttr_sitl.config.settings import flatten
from sttr_sitl.config.text import printable
from sttr_sitl.recording.folder import SCENARIO
from sttr_sitl.results.summary import ABSENT, Summary, figure, read_summary
from sttr_sitl.scenario.load import load_resolved
from sttr_sitl.scenario.metrics import describe

METRIC_COLUMNS = ("Metric", "Base", "New", "Change", "")
SETTING_COLUMNS = ("Setting", "Base", "New")
Judgement = Literal["", "better", "WORSE"]


@dataclass(frozen=True)
class Comparison:
    base: Summary
    new: Summary
    settings: list[tuple[str, str, str]]
    """The key and both values, for each setting or version that differs."""
    metrics: list[tuple[str, str, str, str, Judgement]]
    regressions: list[str]

    @property
    def conclusion(self) -> str:
        return f"Regression in {', '.join(self.regressions)}" if self.regressions else "No regression"


def compare(base_folder: Path, new_folder: Path, tolerance: float) -> Comparison:
    """A metric regresses if it is worse by more than `tolerance` times its base value, and not negligibly."""
    base = read_summary(base_folder)
    new = read_summary(new_folder)
    before = _settings(base)
    after = _settings(new)
    changed = [(key, before.get(key, ABSENT), after.get(key, ABSENT)) for key in before | after]
    metrics = [_metric(name, base, new, tolerance) for name in base.metrics | new.metrics]
    regressions = [name for name, *_, judgement in metrics if judgement == "WORSE"]
    failed_before = {gate.name for gate in base.failed_gates}
    broken = [gate for gate in new.failed_gates if gate.measured and gate.name not in failed_before]
    regressions += [f"the gate {gate.name}" for gate in broken]
    if new.error is not None:
        regressions = ["the new run, which did not finish"]
    return Comparison(base, new, [row for row in changed if row[1] != row[2]], metrics, regressions)


def markdown(comparison: Comparison) -> str:
    """GitHub-flavoured, for a pull request."""
    base = comparison.base
    new = comparison.new
    parts = [
        f"### {'❌ Regression' if comparison.regressions else '✅ No regression'}",
        f"Base: {_code(base.name)} {base.verdict}. New: {_code(new.name)} {new.verdict}.",
        "\n".join(f"- Worse: {_code(regression)}" for regression in comparison.regressions),
        "\n".join(_table(METRIC_COLUMNS, ((_code(name), *rest) for name, *rest in comparison.metrics))),
    ]
    if comparison.settings:
        parts.append("\n".join(_table(SETTING_COLUMNS, (map(_code, row) for row in comparison.settings))))
    return "\n\n".join(filter(None, parts)) + "\n"


def _settings(run: Summary) -> dict[str, str]:
    values = {"sim": run.sim, "replay of": run.replay_of} | flatten(load_resolved(run.folder / SCENARIO))
    values |= {f"version of {name}": version for name, version in run.versions.items()}
    return {key: value if isinstance(value, str) else json.dumps(value) for key, value in values.items()}


def _metric(name: str, base: Summary, new: Summary, tolerance: float) -> tuple[str, str, str, str, Judgement]:
    if any(name not in run.metrics or name in run.not_measured for run in (base, new)):
        return name, base.shown(name), new.shown(name), "", ""
    metric = describe(name)
    before = base.metrics[name]
    after = new.metrics[name]
    if before is None or after is None:
        change = ""
        worse_by = float(before is not None) - float(after is not None)
        allowed = 0.0
    else:
        change = (
            "" if before == after else f"{(after - before) / abs(before):+.1%}" if before else f"{after:+.4g}"
        )
        # A lag below zero is no better than one above it. A distance below zero is worse than any above.
        worse_by = abs(after) - abs(before) if metric.better == "lower" else before - after
        allowed = max(tolerance * abs(before), metric.negligible)
    moved = metric.better is not None and abs(worse_by) > allowed
    return (
        name,
        figure(before),
        figure(after),
        change,
        "" if not moved else "WORSE" if worse_by > 0 else "better",
    )


def _table(columns: tuple[str, ...], rows: Iterable[Iterable[str]]) -> Iterator[str]:
    for row in (columns, ["---"] * len(columns), *rows):
        yield "| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |"


def _code(text: str) -> str:
    """A code span, in which nothing is a link, a mention or HTML."""
    text = " ".join(printable(text).split())
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}" if "`" in text or not text else f"`{text}`"
