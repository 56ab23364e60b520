"""What passes between a campaign and its workers: the job that all runs share, a run, and its outcome.

A worker shares no files with the client, so the job holds them all.
"""

import hashlib
import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sttr_sitl.config.settings import stated_values
from sttr_sitl.core.errors import InputError
from sttr_sitl.results.summary import GateResult, Summary
from sttr_sitl.scenario.metrics import OBSERVERS_FLYING

PACKAGE = "sttr-sitl"
FLIGHT = "sttr_sitl.runner.run:fly"
MAX_FILE_BYTES = 1_000_000_000
"""The limit for all of a scenario's files, and again for a run's recording. Both travel in memory."""
STEP_TIMEOUT_S = 600.0
"""A flight has hung if it makes no step for this long, plus its `duration_s` for writing the report.

Shorter frees a slot sooner, but can take a slow start on a busy machine for a hang.
"""
IDLE_LIMIT_S = 120.0
"""A flight's process ends after this long without a request. Longer saves start-ups, but holds memory."""


@dataclass(frozen=True)
class Job:
    """What all the runs of a campaign share."""

    scenario: str
    """As JSON."""
    sim: str
    files: dict[str, bytes]
    """By their paths on the client."""
    version: str
    px4: Path | None = None
    flight: str = FLIGHT
    """`module:function`, which is called as `fly` is."""
    step_timeout_s: float = STEP_TIMEOUT_S
    light: bool = False
    """Record no frames. The flights are the same, so a campaign may be resumed either way."""

    def digests(self) -> dict[str, str]:
        """The SHA-256 of each file, by its path."""
        return {path: hashlib.sha256(data).hexdigest() for path, data in self.files.items()}


@dataclass(frozen=True)
class Run:
    """One run: its place in the plan, its seed, and its varied settings by dotted key."""

    index: int
    seed: int
    settings: dict[str, Any]


@dataclass(frozen=True)
class FlightRequest:
    """What a worker sends a flight's process for one run."""

    job: Job
    """Without its files, which are on disk by now."""
    run: Run
    copies: dict[str, Path]
    """The worker's copy of each file, by its path on the client."""
    out: Path
    log: Path


def pack(
    scenario: BaseModel, variants: Iterable[BaseModel], sim: str, px4: Path | None = None, light: bool = False
) -> Job:
    """Make the job, reading every file that the variants of the scenario name."""
    paths: list[Path] = []
    for variant in variants:
        map_files(variant.model_dump(), paths.append)
    files = {}
    room = MAX_FILE_BYTES
    for path in dict.fromkeys(paths):
        if path.is_dir():
            raise InputError(
                f"{path}: a campaign takes no folders. Of a ROS 2 bag, give the .db3 or .mcap file"
            )
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        if (room := room - path.stat().st_size) < 0:
            raise InputError(f"{path}: the scenario's files pass the limit of {MAX_FILE_BYTES / 1e9:g} GB")
        try:
            files[str(path)] = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error
    return Job(json.dumps(stated_values(scenario)), sim, files, version(PACKAGE), px4, FLIGHT, light=light)


def unpack(job: Job, folder: Path) -> dict[str, Path]:
    """Write the job's files under their own names, and say where each one is."""
    copies = {path: folder / str(number) / Path(path).name for number, path in enumerate(job.files)}
    for path, copy in copies.items():
        copy.parent.mkdir(parents=True)
        copy.write_bytes(job.files[path])
    return copies


def map_files(settings: Any, change: Callable[[Path], Any]) -> Any:
    """Dumped settings, with `change` applied to every file that they name."""
    if isinstance(settings, dict):
        return {key: map_files(value, change) for key, value in settings.items()}
    if isinstance(settings, tuple | list):
        return [map_files(value, change) for value in settings]
    return change(settings) if isinstance(settings, Path) else settings


class RunStatus(StrEnum):
    """How a run ended."""

    PASSED = "passed"
    FAILED = "failed"
    ERROR = "error"


@dataclass(frozen=True, slots=True)
class Outcome:
    """One run's result, which is one line of the journal."""

    index: int
    status: RunStatus
    """A run that did not finish is an `error`, whatever its gates say."""
    cause: str = ""
    """The error, or the failed gates, one a line."""
    failed_gates: tuple[str, ...] = ()
    margin: float | None = None
    """How far the tightest gate is from its limit: negative past it. None if a gate had no data."""
    metrics: dict[str, float | None] = field(default_factory=dict)
    """Empty for an error, so that part of a flight never counts as a whole one."""

    @property
    def result(self) -> str:
        """The status, followed by the names of any failed gates."""
        return f"{self.status}: {', '.join(self.failed_gates)}" if self.failed_gates else str(self.status)

    @property
    def rank(self) -> tuple[bool, float, int]:
        """A sort key that puts the worst run first, and errors last."""
        return self.status == RunStatus.ERROR, -math.inf if self.margin is None else self.margin, self.index


def outcome_of(index: int, summary: Summary) -> Outcome:
    """Reduce the summary of run `index` to what the campaign keeps."""
    if summary.error is not None:
        return Outcome(index, RunStatus.ERROR, summary.error)
    margins = [_margin(gate, gate.value) for gate in summary.gates if gate.value is not None]
    return Outcome(
        index,
        RunStatus.PASSED if summary.passed else RunStatus.FAILED,
        "\n".join(map(str, summary.failed_gates)),
        tuple(gate.name for gate in summary.failed_gates),
        float(min(margins, default=1.0)) if len(margins) == len(summary.gates) else None,
        {name: None if value is None else float(value) for name, value in summary.metrics.items()},
    )


def _margin(gate: GateResult, value: float) -> float:
    """The distance from `value` to the gate's limit, as a share of the limit. Negative past it.

    For a floor on a fraction it is a share of `1 - limit`, which is all the room there is.
    """
    if gate.metric == OBSERVERS_FLYING and gate.passed:
        return 1.0  # a team of two is always at this limit, which says nothing of how near it came to failing
    floor = gate.bound == "min"
    room = 1 - gate.limit if floor and gate.metric.endswith("_fraction") else gate.limit
    return (value - gate.limit if floor else gate.limit - value) / (abs(room) or 1.0)
