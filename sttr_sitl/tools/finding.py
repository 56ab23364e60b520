"""What a check answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum


class Severity(StrEnum):
    """How serious a finding is."""

    OK = "ok"
    WARNING = "warning"
    PROBLEM = "problem"


@dataclass(frozen=True)
class Finding:
    """The answer to one question that `check` or `doctor` asks."""

    topic: str
    """One word for the question, such as `view` or `radio`."""
    status: Severity
    """A problem is expected to fail the flight. A warning is a thin margin."""
    evidence: str
    advice: str = ""
    """The settings to change. Empty if all is well."""

    def __str__(self) -> str:
        return f"{self.topic}: {self.evidence} {self.advice}".rstrip()


@dataclass(frozen=True)
class Forecast:
    """What `check` expects of the scenario called `name`."""

    name: str
    findings: tuple[Finding, ...]
    metrics: Mapping[str, float | None]
    """What to expect, under the names that a run's summary has."""

    @property
    def problems(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.status == Severity.PROBLEM)

    @property
    def workable(self) -> bool:
        return not self.problems


def found(topic: str, evidence: str, advice: str, *, problem: bool, warning: bool = False) -> Finding:
    """Make a finding, which carries the advice only if it is a problem or a warning."""
    if problem or warning:
        return Finding(topic, Severity.PROBLEM if problem else Severity.WARNING, evidence, advice)
    return Finding(topic, Severity.OK, evidence)


def warning_from(topic: str, sentences: str) -> Finding:
    """Make a warning whose evidence is the first sentence, and whose advice is the rest."""
    seen, stop, advice = sentences.partition(". ")
    return Finding(
        topic, Severity.WARNING, seen + stop.strip(), advice or "Check that this is what you meant."
    )
