"""Runs every preflight check on a scenario."""

from collections.abc import Iterator
from dataclasses import replace

from sttr_sitl.runner.worlds import gazebo_only_keys
from sttr_sitl.scenario.faults import FaultKind
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.site import SiteMap
from sttr_sitl.scenario.target import PathKind
from sttr_sitl.scenario.warnings import scenario_warnings
from sttr_sitl.sim.paths import RAISED, path_warnings
from sttr_sitl.sim.track import BELOW_GROUND
from sttr_sitl.tools.check import moving, seeing, site
from sttr_sitl.tools.check.endurance import battery
from sttr_sitl.tools.check.evidence import DRAWS, Evidence, forecast_s, gather, predictable, skips_search
from sttr_sitl.tools.check.files import on_gazebo, panorama
from sttr_sitl.tools.check.teamwork import calibration, radio
from sttr_sitl.tools.finding import Finding, Forecast, Severity, found, warning_from

TRACK = "track"
"""The topic of the warnings about a track file."""
PATH = "path"
"""The topic of the warnings about any other kind of path."""
_QUESTIONS = (
    seeing.pixels,
    seeing.view,
    moving.pace,
    moving.geofence,
    moving.separation,
    seeing.geometry,
    radio,
)
_GROUNDING_FAULTS = (
    FaultKind.GPS_LOSS,
    FaultKind.COMPUTER_STALL,
    FaultKind.LAND,
    FaultKind.CAMERA_BLACK,
    FaultKind.CAMERA_FROZEN,
)
"""These can change where an observer flies, which a nominal flight does not follow."""


def check(scenario: Scenario, sim: str = "builtin") -> Forecast:
    """Forecast a flight from a nominal one, and list what would go wrong in it.

    Raises InputError for a world, a model or a photograph that a flight would refuse.
    """
    scenario, of_files = (
        on_gazebo(scenario) if sim == "gazebo" or any(gazebo_only_keys(scenario)) else (scenario, [])
    )
    of_files += panorama(scenario)
    evidence = gather(scenario)
    findings = _with_path_findings(scenario, [question(evidence) for question in _QUESTIONS])
    findings += calibration(evidence)
    accuracy = _accuracy(evidence, findings)
    findings += [*site.obstacles(evidence.course), *site.keep_out(evidence.course), *battery(evidence.course)]
    findings += [accuracy, *of_files, *_idle_keys(scenario), *_limits(scenario)]
    metrics = {name: evidence.expected(name) for name in evidence.draws[0].metrics if predictable(name)}
    return Forecast(scenario.name, tuple(findings), metrics)


def _with_path_findings(scenario: Scenario, findings: list[Finding]) -> list[Finding]:
    """Put the warnings about the target's path before the other findings, whose cause they may be."""
    topic = TRACK if scenario.target.path == PathKind.TRACK else PATH
    warnings = path_warnings(scenario)
    if any(warning.startswith((BELOW_GROUND, RAISED)) for warning in warnings):
        # A lower floor would only follow the target into the ground.
        findings = [
            replace(each, advice=f"See {topic} above.") if "safety.floor_m" in each.advice else each
            for each in findings
        ]
    return [*(warning_from(topic, warning) for warning in warnings), *findings]


def _idle_keys(scenario: Scenario) -> list[Finding]:
    """Return a finding for each key that is set but cannot act."""
    return [warning_from("settings", warning) for warning in scenario_warnings(scenario)]


def _accuracy(evidence: Evidence, earlier: list[Finding]) -> Finding:
    """What to expect, and any gate that would fail for a cause that no other question has found."""
    position, velocity, tracked = (
        evidence.expected(name) for name in ("position_rmse_m", "velocity_rmse_m_s", "tracked_fraction")
    )
    text = (
        "No observer would have an estimate."
        if position is None or velocity is None
        else f"Expect errors of {position:.2f} m and {velocity:.2f} m/s, and {tracked:.0%} of frames tracked."
    )
    failing = evidence.failing()
    at_risk = evidence.failing(draws=1)
    for gate in at_risk:
        odds = "most" if gate in failing else "one"
        text += f" In {odds} of {DRAWS} draws, {replace(gate, failed_at_s=None)}."
    causes = [each for each in earlier if each.status == Severity.PROBLEM]
    causes = causes or [each for each in earlier if each.status == Severity.WARNING]
    advice = [f"See {', '.join(each.topic for each in causes)} above."] if causes else []
    if not any(each.status == Severity.PROBLEM for each in causes):
        advice += dict.fromkeys(_remedy(evidence.scenario, gate.metric) for gate in at_risk)
    return found("accuracy", text, " ".join(advice), problem=bool(failing), warning=bool(at_risk))


def _remedy(scenario: Scenario, metric: str) -> str:
    """The settings to change so that the gate on `metric` passes."""
    metric = metric.rpartition(".")[2]
    gate = f"gates.{metric}" if metric in type(scenario.gates).model_fields else "gates.extra"
    changes = {
        "position_rmse_m": "Lower pursuit.standoff_m, raise observers.count, try estimator.name: range-aware",
        "velocity_rmse_m_s": f"Fit the estimator with `sttr-sitl tune`, {moving.slower_target(scenario)}",
    }
    if scenario.perception.kind == "synthetic":
        changes["tracked_fraction"] = "Lower perception.synthetic.miss"
    options = [*(["Soften the faults"] if scenario.faults else []), *filter(None, [changes.get(metric)])]
    return f"{'. '.join(options)}, or loosen {gate}." if options else f"Loosen {gate}."


def _limits(scenario: Scenario) -> Iterator[Finding]:
    """What this check has not looked at."""
    unseen = []
    if skips_search(scenario):
        unseen.append("the search for the target round the cue")
    if scenario.duration_s > forecast_s(scenario):
        unseen.append(f"the view, the separation and the accuracy after the first {forecast_s(scenario):g} s")
    if scenario.safety.keep_out or scenario.safety.map == SiteMap.SURVEYED:
        unseen.append("whether the observers keep the target in sight as they fly round what is in their way")
    elif scenario.world.obstacles:
        unseen.append("what the observers would meet in a search, if they lose the target")
    if scenario.world.panorama is not None and scenario.perception.kind == "vision":
        unseen.append("whether the detector finds the target in the clutter of world.panorama")
    if kinds := sorted({fault.kind for fault in scenario.faults if fault.kind in _GROUNDING_FAULTS}):
        unseen.append(f"how the observers move under the faults {', '.join(kinds)}")
    if metrics := dict.fromkeys(gate.metric for gate in scenario.gates.extra if not predictable(gate.metric)):
        unseen.append(f"the figures for {', '.join(metrics)} in gates.extra")
    if scenario.orders:
        unseen.append("what the observers do on the operator's orders")
    if scenario.world.birds or scenario.world.strangers:
        unseen.append("whether a bird or a stranger is taken for the target")
    if keys := list(gazebo_only_keys(scenario)):
        unseen.append(f"how {', '.join(keys)} will fly, which only Gazebo and PX4 can show")
    if unseen:
        yield Finding(
            "limits", Severity.WARNING, f"Not checked: {'; '.join(unseen)}.", "Only a flight shows it."
        )
