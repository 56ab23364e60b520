"""What a flight's world is made of, and where its vehicles stand."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.pursuit.controllers import place_azimuth, place_offset
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.frames import azimuth
from sttr_sitl.drivers.vehicle.link import HOME
from sttr_sitl.runner.onboard_config import start_of
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.optics import pinhole_for
from sttr_sitl.sim.others import others_in_the_air
from sttr_sitl.sim.scene.airframe import Airframe, is_measured, load_airframe
from sttr_sitl.sim.scene.scenery import Scenery, build_scenery, load_description
from sttr_sitl.sim.truth import TARGET
from sttr_sitl.sim.world import Layout, Pad

if TYPE_CHECKING:
    from sttr_sitl.sim.gazebo.user.files import UserFiles
    from sttr_sitl.sim.gazebo.user.model import UserModel


def make_layout(
    scenario: Scenario, config: OnboardConfig, logs: Path, files: "UserFiles | None" = None
) -> Layout:
    """Return the layout of a scenario's world, with the user's `files` if it names any."""
    world = files.world if files else None
    pads = [
        _target_pad(scenario, files.target if files else None),
        *_observer_pads(scenario, config, files.observer if files else None),
    ]
    load_description(scenario.world.scenery)  # refuses an unknown name, even if nothing is drawn
    renders = scenario.perception.kind == "vision"
    return Layout(
        tuple(pads),
        scenario.camera,
        pinhole_for(config.camera),
        shipped_scenery(scenario, pads) if renders and world is None else None,
        scenario.seed,
        logs,
        origin=scenario.world.origin or HOME,
        px4=scenario.px4,
        world=world,
        renders=renders,
        motor_fails=any(fault.kind == "motor-failure" for fault in scenario.faults),
        others=others_in_the_air(scenario),
    )


def shipped_scenery(scenario: Scenario, pads: Sequence[Pad]) -> Scenery:
    """Return the scenario's trees, buildings, ground and sky, with room left round each pad."""
    world = scenario.world
    return build_scenery(load_description(world.scenery), world.scenery_seed, [pad.position for pad in pads])


def _target_pad(scenario: Scenario, model: "UserModel | None") -> Pad:
    """Return the target's pad, which lies under the start of its path."""
    airframe = _airframe(scenario.target.airframe, model, "target")
    position = np.append(start_of(scenario)[:2], airframe.leg_m)
    return Pad(TARGET, airframe, position, yaw=0.0, observes=False, model=model)


def _observer_pads(scenario: Scenario, config: OnboardConfig, model: "UserModel | None") -> list[Pad]:
    """Return the observers' pads. Each lies under the observer's place round the cue, and faces the cue."""
    airframe = _airframe(scenario.observers.airframe, model, "observers")
    pads = []
    for index, name in enumerate(config.team):
        offset = place_offset(place_azimuth(index, len(config.team)), scenario.pursuit)
        position = np.append((config.cue + offset)[:2], airframe.leg_m)
        pads.append(Pad(name, airframe, position, yaw=azimuth(-offset), observes=True, model=model))
    return pads


def _airframe(name: str, model: "UserModel | None", section: str) -> Airframe:
    """Return the airframe that the scenario's `section` names, on the legs of the user's model if any."""
    frame = load_airframe(name, f"{section}.airframe")
    if model is not None:
        return frame.model_copy(update={"leg_m": model.leg_m})
    if is_measured(name):
        raise InputError(f"{section}.airframe: {name!r} is the size of a {section}.model, and there is none")
    return frame
