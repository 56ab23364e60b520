"""Watches a flight for collisions, and fails it if there was one."""

from collections.abc import Sequence
from dataclasses import replace

from sttr_sitl.recording.folder import REPORT
from sttr_sitl.results.junit import write_junit
from sttr_sitl.results.summary import GateResult, Summary, write_summary
from sttr_sitl.runner.layout import shipped_scenery
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.collision import CollisionWatch, Contact
from sttr_sitl.sim.scene.obstacles import Obstacles
from sttr_sitl.sim.world import Layout

METRIC = "collisions"


def collision_watch(scenario: Scenario, layout: Layout) -> CollisionWatch:
    """A flight's watch. Shipped scenery counts even if it is not drawn. A user's world reports contacts."""
    airframes = {pad.name: pad.airframe for pad in layout.pads}
    if layout.world is not None:
        return CollisionWatch(airframes, None)
    return CollisionWatch(airframes, Obstacles(layout.scenery or shipped_scenery(scenario, layout.pads)))


def fail_for_collisions(summary: Summary, collisions: Sequence[Contact], wall_s: float) -> Summary:
    """Write a run's results again, with a failed gate that names its first collision."""
    first = min(collisions, key=lambda each: each.t)
    gate = GateResult(f"collisions ({first})", METRIC, "max", 0, len(collisions), False, first.t)
    return fail_with(summary, gate, wall_s)


def fail_with(summary: Summary, gate: GateResult, wall_s: float) -> Summary:
    """The same, given that gate. A run that did not finish loses its `error`, since this is the verdict."""
    summary = replace(summary, passed=False, error=None, gates=(gate, *summary.gates))
    write_summary(summary)
    write_junit(summary, wall_s)
    if summary.folder is not None and (summary.folder / REPORT).exists():
        from sttr_sitl.results.report.page import write_report

        write_report(summary.folder, summary)
    return summary
