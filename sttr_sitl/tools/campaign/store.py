"""A campaign's folder. A run counts once its line is in the journal, and all else is made from that."""

import codecs
import contextlib
import csv
import fcntl
import hashlib
import json
import logging
import math
import os
import shutil
import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from sttr_sitl.config.settings import flatten
from sttr_sitl.config.text import printable, quoted, read_text
from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.formats.logs import as_text
from sttr_sitl.recording.folder import (
    CAMPAIGN,
    FORMAT_VERSION,
    JUNIT,
    REPORT,
    SCENARIO,
    check_format,
    whole_file,
)
from sttr_sitl.scenario.load import dump_scenario, load_resolved
from sttr_sitl.scenario.metrics import metric_names
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.tools.campaign.axes import spelled
from sttr_sitl.tools.campaign.job import PACKAGE, Job, Outcome, RunStatus
from sttr_sitl.tools.campaign.plan import Plan, scenario_of

RESULTS = "results.csv"
JOURNAL = "journal.jsonl"
RUNS = "runs"
EXPORT = "export"
KEPT_PASSES = 5
"""This many passes of least margin keep their recordings. More cost disk. Failures all keep theirs."""
_MAX_CAMPAIGN_BYTES = 20_000_000
"""A guard against reading a wrong file whole."""
_SYNC_PERIOD_S = 1.0
"""How often the journal is synced to disk, and so what a power cut can lose.

A killed command loses nothing. A sync for each run would limit a large cluster.
"""


class ResultsFile:
    """Writes `results.csv`. Rows are appended as they arrive, and sorted when a command starts or ends."""

    def __init__(self, folder: Path, plan: Plan) -> None:
        self._path = folder / RESULTS
        self._plan = plan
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
            spelled(outcome.status == RunStatus.PASSED),
            outcome.status,
            *map(_cell, run.settings.values()),
            *map(outcome.metrics.get, self._metrics),
            outcome.margin,
            _cell("; ".join(outcome.cause.splitlines())),
        ]


def _cell(value: Any) -> str:
    return printable(as_text(value) if isinstance(value, str) else spelled(value))


class Store:
    """The outcomes of a campaign's runs, and the recordings that are kept."""

    def __init__(self, folder: Path, plan: Plan, journal: BinaryIO) -> None:
        self.folder = folder
        self._plan = plan
        self._journal = journal
        self.outcomes = _read_journal(journal, folder / JOURNAL)
        if (last := max(self.outcomes, default=0)) >= plan.runs * len(plan.cells):
            least = last // len(plan.cells) + 1
            raise InputError(f"{folder} holds more runs than --runs {plan.runs}. Give at least {least}")
        passes = (outcome for outcome in self.outcomes.values() if outcome.status == RunStatus.PASSED)
        self._kept = sorted(passes, key=lambda outcome: outcome.rank)[:KEPT_PASSES]
        self.table = ResultsFile(folder, plan)
        self._synced = -math.inf

    @property
    def max_kept_margin(self) -> float:
        """The largest margin at which a passing run's recording would still be kept."""
        return self._kept[-1].rank[1] if len(self._kept) == KEPT_PASSES else math.inf

    def add(self, outcome: Outcome, recording: Mapping[str, bytes]) -> None:
        """Store a run, and delete the recording of any pass that it displaces."""
        dropped: list[Outcome] = []
        if outcome.status == RunStatus.PASSED:
            ranked = sorted([*self._kept, outcome], key=lambda each: each.rank)
            self._kept = ranked[:KEPT_PASSES]
            dropped = ranked[KEPT_PASSES:]
        if recording and outcome not in dropped:
            self._save(outcome.index, recording)
        self._journal.write(msgspec.json.encode(outcome) + b"\n")
        self._journal.flush()
        self.outcomes[outcome.index] = outcome
        if time.monotonic() - self._synced > _SYNC_PERIOD_S:
            os.fsync(self._journal.fileno())
            self._synced = time.monotonic()
        self.table.append(outcome)
        for each in dropped:
            shutil.rmtree(self.folder / run_folder(each.index), ignore_errors=True)

    def _save(self, index: int, recording: Mapping[str, bytes]) -> None:
        folder = self.folder / run_folder(index)
        shutil.rmtree(folder, ignore_errors=True)  # of an attempt that never reached the journal
        for name, data in recording.items():
            if Path(name).is_absolute() or ".." in Path(name).parts:
                raise SimulatorError(f"a worker sent the file {quoted(name)}, which is outside its run")
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
        # The worker's copy names files in its scratch folder, which a replay here could not open.
        scenario = scenario_of(self._plan.run(index), self._plan.scenario)
        (folder / SCENARIO).write_text(dump_scenario(scenario), encoding="utf-8")


def run_folder(index: int) -> Path:
    """Where a run's recording is, relative to the campaign's folder."""
    return Path(RUNS, f"{index:05}")


@contextlib.contextmanager
def open_store(folder: Path, plan: Plan, job: Job) -> Iterator[Store]:
    """Start a campaign in `folder` or resume it. If no run is ever stored, the folder is left free."""
    identity = _identity(plan, job)
    _check_folder(folder, identity)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        journal = (folder / JOURNAL).open("a+b")
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{folder}: cannot write a campaign here: {error.strerror}") from error
    with journal:
        try:
            fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another command is flying this campaign now") from None
        if (earlier := _check_folder(folder, identity)) not in (None, job.version):
            identity[PACKAGE] = ", ".join(dict.fromkeys([*str(earlier).split(", "), job.version]))
            message = "note: %s holds runs of version %s, and this is %s. New runs may fly differently"
            logging.getLogger(__name__).warning(message, folder, printable(str(earlier)), job.version)
        store = Store(folder, plan, journal)
        for name, text in (
            (CAMPAIGN, json.dumps(identity, indent=2)),
            (SCENARIO, dump_scenario(plan.scenario)),
        ):
            with whole_file(folder / name) as file:
                file.write(text)
        store.table.write(store.outcomes)
        try:
            yield store
        finally:
            store.table.write(store.outcomes)
            for name in () if store.outcomes else (RESULTS, SCENARIO, JOURNAL, CAMPAIGN):
                (folder / name).unlink()


def _identity(plan: Plan, job: Job) -> dict[str, Any]:
    """What must be equal for runs to be one campaign's. Their number and the requirement may change."""
    first_draw = json.dumps(plan.run(0).settings).encode()
    identity = {
        PACKAGE: job.version,
        "--sim": plan.sim,
        "--grid": [asdict(grid) for grid in plan.grids],
        "--draw": [{"key": draw.key, "kind": draw.kind, "arguments": draw.arguments} for draw in plan.draws],
        "--search": plan.search and asdict(plan.search),
        **flatten(plan.scenario),
        "format_version": FORMAT_VERSION,  # the folder's, in place of the scenario's
        **{f"SHA-256 of {path}": digest for path, digest in job.digests().items()},
        "SciPy's sequence": hashlib.sha256(first_draw).hexdigest(),
    }
    return json.loads(json.dumps(identity))


def _check_folder(folder: Path, identity: dict[str, Any]) -> object:
    """Refuse a folder that holds anything else. Returns the versions that have flown in it, if any."""
    path = folder / CAMPAIGN
    if not os.path.lexists(path):
        ours = (RESULTS, SCENARIO, REPORT, JUNIT, RUNS, EXPORT)
        taken = [name for name in ours if os.path.lexists(folder / name)]
        if (folder / JOURNAL).is_file() and (folder / JOURNAL).stat().st_size:
            taken.append(JOURNAL)
        if taken:
            raise InputError(f"{folder} holds {taken[0]} but no {CAMPAIGN}. Choose another folder")
        return None
    try:
        stored = msgspec.json.decode(read_text(path, _MAX_CAMPAIGN_BYTES), type=dict[str, Any])
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: {printable(str(error))}") from error
    check_format(path, stored.get("format_version"))
    # A setting that is newer than the folder counts as what its stored scenario loads as today.
    scenario = load_resolved(folder / SCENARIO) if (folder / SCENARIO).exists() else Scenario()
    stored = _completed(stored, json.loads(json.dumps(flatten(scenario))))
    for key in identity | stored:
        if key != PACKAGE and stored.get(key) != identity.get(key):
            raise InputError(
                f"{folder} holds a different campaign: {printable(key)} is {quoted(stored.get(key))} there "
                f"and {quoted(identity.get(key))} here. Choose another folder"
            )
    if not (folder / JOURNAL).exists():
        raise InputError(f"{folder} has lost its {JOURNAL}, so it cannot be resumed. Choose another folder")
    return stored.get(PACKAGE)


def _completed(stored: Any, loaded: Any) -> Any:
    """`stored`, with the keys that only `loaded` has, also within the items of lists such as `faults`."""
    if isinstance(stored, dict) and isinstance(loaded, dict):
        return loaded | {key: _completed(value, loaded.get(key)) for key, value in stored.items()}
    if isinstance(stored, list) and isinstance(loaded, list) and len(stored) == len(loaded):
        return list(map(_completed, stored, loaded))
    return stored


def _read_journal(journal: BinaryIO, path: Path) -> dict[int, Outcome]:
    """The outcomes by run index. A last line that was cut off is removed from the file."""
    outcomes: dict[int, Outcome] = {}
    decoder = msgspec.json.Decoder(Outcome)
    journal.seek(0)
    for number, line in enumerate(journal, 1):
        if not line.endswith(b"\n"):  # the command was killed as it wrote this
            journal.truncate(journal.tell() - len(line))
            break
        if not (line := line.removeprefix(codecs.BOM_UTF8).strip()):  # as an editor may leave it
            continue
        try:
            outcome = decoder.decode(line)
        except (msgspec.DecodeError, UnicodeError) as error:
            advice = "Delete the line to fly that run again"
            raise InputError(f"{path}, line {number}: {printable(str(error))}. {advice}") from error
        outcomes.setdefault(outcome.index, outcome)
    return outcomes
