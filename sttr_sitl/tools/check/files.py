"""Do the user's world, models and photograph serve, and how long would Gazebo take to fly them?"""

from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.gazebo.forecast import WallTime, open_files, wall_time
from sttr_sitl.sim.gazebo.install import find_px4
from sttr_sitl.sim.scene.surroundings import load_place, panorama_warnings
from sttr_sitl.tools.finding import Finding, Severity, found, warning_from

_FILES = "files"
_LONG_S = 900.0
"""A flight that takes longer than a quarter of an hour gets a warning."""


def on_gazebo(scenario: Scenario) -> tuple[Scenario, list[Finding]]:
    """Return the scenario with what its SDF files decide, and the findings on them and on the wall time."""
    try:
        opened, files = open_files(scenario)
    except InputError as refusal:
        if not _may_lack_stock_files(scenario):
            raise
        advice = "PX4 is not installed here, so its own models and worlds cannot be found."
        return scenario, [
            Finding(_FILES, Severity.WARNING, f"The SDF files were not opened: {refusal}.", advice)
        ]
    findings = [warning_from(_FILES, each) for each in (files.world.warnings if files.world else ())]
    return opened, [*findings, _time(wall_time(opened, files))]


def panorama(scenario: Scenario) -> list[Finding]:
    """Return a warning for each way in which the photograph will look unlike its place."""
    place = load_place(scenario.world) if scenario.perception.kind == "vision" else None
    return [warning_from(_FILES, each) for each in panorama_warnings(scenario, place)] if place else []


def _may_lack_stock_files(scenario: Scenario) -> bool:
    """Whether the scenario has a name such as `model://x500`, on a machine that has no PX4 to look in."""
    if not any(
        isinstance(each, str)
        for each in (scenario.world.file, scenario.observers.model, scenario.target.model)
    ):
        return False
    try:
        find_px4()
    except SimulatorError:
        return True
    return False


def _time(forecast: WallTime) -> Finding:
    greatest = forecast.costs[0]
    text = (
        f"On Gazebo, with no GPU, the flight takes about {max(forecast.wall_s / 60, 1):.0f} min. "
        f"{greatest.cpu_s / forecast.cpu_s:.0%} of the work is {greatest.what}."
    )
    advice = f"To shorten it, {greatest.remedy}."
    return found("time", text, advice, problem=False, warning=forecast.wall_s > _LONG_S)
