"""A run's verdict and figures, as `summary.json` holds them."""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Literal

import msgspec

from sttr_sitl.config.text import printable, read_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.recording.folder import (
    FORMAT_VERSION,
    ONBOARD,
    RECORDING,
    SUMMARY,
    check_format,
    refuse_campaign,
    whole_file,
)
from sttr_sitl.results.field_flight import FieldFlight

NOT_MEASURED = "not measured"
ABSENT = "–"
"""What a table shows for a metric or a setting that a run does not have."""
_MAX_BYTES = 10_000_000
"""Far more than the summary of a run with the most gates and observers allowed."""


@dataclass(frozen=True)
class GateResult:
    """One bound on one metric, and whether the flight kept it."""

    name: str
    """The metric, with the gate's observers and window if it has any."""
    metric: str
    bound: Literal["max", "min"]
    limit: float
    value: float | None
    """None if there were no data, which fails the gate."""
    passed: bool
    failed_at_s: float | None
    """When it went wrong, on the CSV files' clock."""
    measured: bool = True
    """False if a real flight's recordings cannot tell. The gate has then neither passed nor been broken."""

    @property
    def requirement(self) -> str:
        return f"{'at most' if self.bound == 'max' else 'at least'} {self.limit:g}"

    @property
    def figure(self) -> str:
        """The value, with enough digits to tell it from the limit."""
        if not self.measured and self.value is None:
            return NOT_MEASURED
        if self.value is not None and self.value != self.limit and float(figure(self.value)) == self.limit:
            return repr(self.value)
        return figure(self.value)

    @property
    def result(self) -> str:
        """The outcome in a word or a few."""
        if self.measured:
            return "passed" if self.passed else "failed"
        return NOT_MEASURED if self.value is None else "measured only in part"

    def __str__(self) -> str:
        moment = "" if self.failed_at_s is None else f" (from t = {self.failed_at_s:.1f} s)"
        found = "has no data" if self.value is None else f"is {self.figure}"
        if not self.measured:
            found = "was not measured" if self.value is None else f"{found} where it could be measured"
        return f"{self.name} {found}, and must be {self.requirement}{moment}"


@dataclass(frozen=True)
class LinkStats:
    """The packets from one observer to another during the pursuit. A late one arrived after the wait."""

    sender: str
    receiver: str
    sent: int
    lost: int
    late: int


@dataclass(frozen=True)
class Provenance:
    """Where a run came from."""

    sim: str
    versions: dict[str, str] = field(default_factory=dict)
    replay_of: str | None = None
    field_flight: FieldFlight | None = None


@dataclass(frozen=True)
class Summary:
    """A run's verdict, gates and metrics."""

    name: str
    sim: str
    """The world, `field` for a real flight, or `onboard` for one observer's recording, which has no gates."""
    seed: int
    passed: bool
    error: str | None
    """Why the run stopped early. Such a run never passes."""
    gates: tuple[GateResult, ...]
    pursuit_s: tuple[float, float] | None
    """The times of the pursuit's first and last step, on the CSV files' clock."""
    metrics: dict[str, float | None]
    links: tuple[LinkStats, ...] = ()
    versions: dict[str, str] = field(default_factory=dict)
    replay_of: str | None = None
    """The name of the folder that this run replays in open loop."""
    folder: Path = Path()
    warnings: tuple[str, ...] = ()
    """Signs that the flight was not the one meant, such as a track in ms. They leave the verdict alone."""
    causes: tuple[str, ...] = ()
    """For a flight that failed, sentences on what went wrong, earliest first."""
    misses: dict[str, int] = field(default_factory=dict)
    """The team's frames without a measurement in the pursuit, by cause."""
    misses_by_observer: dict[str, dict[str, int]] = field(default_factory=dict)
    cause_times_s: tuple[float, ...] = ()
    """When each of the `causes` began. Summaries from before release 0.5 do not say."""
    not_measured: tuple[str, ...] = ()
    """The metrics that a real flight's recordings give only in part, or not at all."""
    field_flight: FieldFlight | None = None
    """For a real flight: its vehicles, its truth, and the settings that would have matched it."""

    @property
    def failed_gates(self) -> tuple[GateResult, ...]:
        """The gates that did not pass, with those that were not measured."""
        return tuple(gate for gate in self.gates if not gate.passed)

    def shown(self, metric: str) -> str:
        """Return a metric's value as a table shows it."""
        if metric not in self.metrics:
            return ABSENT
        value = self.metrics[metric]
        if metric in self.not_measured:
            return NOT_MEASURED if value is None else f"{figure(value)}, in part"
        return figure(value)

    @property
    def verdict(self) -> str:
        if self.sim == ONBOARD:
            return "recorded"
        if self.passed or self.error is not None:
            return "passed" if self.passed else "did not finish"
        only_unmeasured = self.failed_gates and not any(gate.measured for gate in self.failed_gates)
        return "not fully measured" if only_unmeasured else "failed"


def figure(value: float | None) -> str:
    return "no data" if value is None else f"{value:.4g}"


def write_summary(summary: Summary) -> None:
    fields = {name: value for name, value in asdict(summary).items() if name != "folder"}
    with whole_file(summary.folder / SUMMARY) as file:
        file.write(json.dumps({"format_version": FORMAT_VERSION} | fields, indent=2, allow_nan=False) + "\n")


def read_summary(folder: Path) -> Summary:
    path = folder / SUMMARY
    if not path.exists():
        refuse_campaign(folder)
        unfinished = (folder / RECORDING).exists()
        cause = "the run has not finished, or was killed" if unfinished else "it is not a run folder"
        raise InputError(f"{folder} has no {SUMMARY}: {cause}")
    try:
        fields = json.loads(read_text(path, _MAX_BYTES))
        if not isinstance(fields, dict) or "format_version" not in fields:
            raise InputError(f"{path}: this is not a run's summary")
        check_format(path, fields["format_version"])
        fields.pop("folder", None)
        return replace(msgspec.convert(fields, Summary), folder=folder)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}") from error
    except (msgspec.ValidationError, RecursionError) as error:
        raise InputError(f"{path}: {printable(str(error))}") from error
