"""What a check answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

Status = Literal["ok", "warning", "problem"]


@dataclass(frozen=True)
class Finding:
    topic: str
    """One word for the question, such as `view` or `radio`."""
    status: Status
    """A problem is expected to fail the flight. A warning is a thin margin."""
    evidence: str
    advice: str = ""
    """The settings to change. Empty if all is well."""

    def __str__(self) -> str:
        return f"{self.topic}: {self.evidence} {self.advice}".rstrip()


@dataclass(frozen=True)
class Forecast:
    name: str
    findings: tuple[Finding, ...]
    metrics: Mapping[str, float | None]
    """What to expect, under the names that a run's summary has."""

    @property
    def problems(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.status == "problem")

    @property
    def workable(self) -> bool:
        return not self.problems


def found(topic: str, evidence: str, advice: str, *, problem: bool, warning: bool = False) -> Finding:
    if problem or warning:
        return Finding(topic, "problem" if problem else "warning", evidence, advice)
    return Finding(topic, "ok", evidence)
