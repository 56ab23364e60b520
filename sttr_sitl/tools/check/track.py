"""Checks that the target's track file is what was meant."""

from collections.abc import Sequence
from dataclasses import replace

from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.track import BELOW_GROUND, track_warnings
from sttr_sitl.tools.finding import Finding

TOPIC = "track"


def with_track_findings(scenario: Scenario, findings: Sequence[Finding]) -> list[Finding]:
    """Put the track's warnings before the other findings, whose cause they may be."""
    warnings = track_warnings(scenario.target, scenario.duration_s)
    if any(warning.startswith(BELOW_GROUND) for warning in warnings):
        # A lower floor would only follow the target into the ground.
        findings = [
            replace(each, advice=f"See {TOPIC} above.") if "safety.floor_m" in each.advice else each
            for each in findings
        ]
    parts = (warning.partition(". ") for warning in warnings)
    return [
        *(Finding(TOPIC, "warning", seen + stop.strip(), advice) for seen, stop, advice in parts),
        *findings,
    ]
