"""`results.csv`, with a row for each run."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sttr_sitl.config.text import printable
from sttr_sitl.formats.logs import as_text
from sttr_sitl.recording.folder import whole_file
from sttr_sitl.scenario.metrics import metric_names
from sttr_sitl.tools.campaign.axes import spelled
from sttr_sitl.tools.campaign.outcome import Outcome
from sttr_sitl.tools.campaign.plan import Plan

RESULTS = "results.csv"


class Table:
    """Writes `results.csv`. Rows are appended as they arrive, and sorted when a command starts or ends."""

    def __init__(self, folder: Path, plan: Plan) -> None:
        self._path, self._plan = folder / RESULTS, plan
        shadows = {shadow for scenario in plan.samples for shadow in scenario.estimator.shadows}
        self._metrics = metric_names(tuple(sorted(shadows)))

    def write(self, outcomes: Mapping[int, Outcome]) -> None:
        header = ["run", "seed", "passed", "status", *self._plan.keys, *self._metrics, "margin", "cause"]
        with whole_file(self._path) as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(header)
            writer.writerows(self._row(outcomes[index]) for index in sorted(outcomes))

    def append(self, outcome: Outcome) -> None:
        with self._path.open("a", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(self._row(outcome))

    def _row(self, outcome: Outcome) -> list[Any]:
        run = self._plan.run(outcome.index)
        return [
            run.index,
            run.seed,
            spelled(outcome.status == "passed"),
            outcome.status,
            *map(_cell, run.settings.values()),
            *map(outcome.metrics.get, self._metrics),
            outcome.margin,
            _cell("; ".join(outcome.cause.splitlines())),
        ]


def _cell(value: Any) -> str:
    return printable(as_text(value) if isinstance(value, str) else spelled(value))
