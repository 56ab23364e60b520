"""All that a worker needs to fly a campaign's runs, since it shares no files with the client."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sttr_sitl.core.errors import InputError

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
    files, room = {}, MAX_FILE_BYTES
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
    return Job(scenario.model_dump_json(), sim, files, version(PACKAGE), px4, FLIGHT, light=light)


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
