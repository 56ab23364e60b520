"""Chooses the world that flies a scenario, and checks that it can honour every key."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.sim_names import known_sim
from sttr_sitl.scenario.faults import AutopilotFailure
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.px4 import Px4Settings
from sttr_sitl.sim.world import Layout, World

if TYPE_CHECKING:
    from sttr_sitl.sim.gazebo.install import Gazebo, Px4
    from sttr_sitl.sim.gazebo.user.files import UserFiles

MakeWorld = Callable[[Layout], World]


def find_world(sim: str, px4: Path | None, gui: bool) -> MakeWorld:
    """What starts the world named `sim`. Raises SimulatorError if that is not installed."""
    if known_sim(sim) == "gazebo":
        return _gazebo_world(*_find_stack(px4), gui)
    if gui or px4:
        raise InputError(f"{'--gui' if gui else '--px4'} needs --sim gazebo")
    return _builtin_world


def prepare_world(
    scenario: Scenario, sim: str, px4: Path | None, gui: bool
) -> tuple[Scenario, "UserFiles | None", MakeWorld]:
    """The scenario with what its files decide filled in, those files, and what starts the world.

    Nothing is started or written. A key that this world cannot honour raises InputError.
    """
    if known_sim(sim) != "gazebo":
        if keys := list(gazebo_only_keys(scenario)):
            raise InputError(f"{', '.join(keys)}: only Gazebo and PX4 can fly that. Use --sim gazebo")
        return scenario, None, find_world(sim, px4, gui)
    from sttr_sitl.sim.gazebo.px4 import checked_settings
    from sttr_sitl.sim.gazebo.px4_parameters import check_airframes
    from sttr_sitl.sim.gazebo.user.files import UserFiles

    check_airframes(scenario)
    gazebo, autopilot = _find_stack(px4)
    files = UserFiles.read(scenario, gazebo, autopilot.stock_folders())
    scenario = scenario.model_copy(update={"px4": checked_settings(scenario.px4, autopilot)})
    return files.applied_to(scenario), files, _gazebo_world(gazebo, autopilot, gui)


def gazebo_only_keys(scenario: Scenario) -> Iterator[str]:
    """The keys of this scenario that the built-in world cannot honour."""
    files = {"world.file": scenario.world.file, "observers.model": scenario.observers.model}
    files["target.model"] = scenario.target.model
    yield from (key for key, value in files.items() if value is not None)
    switches = {"shadows": scenario.world.shadows, "keep_unread_sensors": scenario.world.keep_unread_sensors}
    yield from (f"world.{key}" for key, is_on in switches.items() if is_on)
    defaults = dict(Px4Settings())
    yield from (f"px4.{key}" for key, value in scenario.px4 if value != defaults[key])
    for index, fault in enumerate(scenario.faults):
        if isinstance(fault, AutopilotFailure):
            yield f"faults.{index} ({fault.kind})"


def _find_stack(folder: Path | None) -> tuple["Gazebo", "Px4"]:
    from sttr_sitl.sim.gazebo.install import find_gazebo, find_px4

    px4 = find_px4(folder)
    return find_gazebo(px4), px4


def _gazebo_world(gazebo: "Gazebo", px4: "Px4", gui: bool) -> MakeWorld:
    from sttr_sitl.sim.gazebo.world import GazeboWorld

    return partial(GazeboWorld, gazebo=gazebo, px4=px4, gui=gui)


def _builtin_world(layout: Layout) -> World:
    from sttr_sitl.sim.builtin.world import BuiltinWorld

    return BuiltinWorld(layout)
