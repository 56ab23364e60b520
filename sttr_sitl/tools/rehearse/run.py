"""Stands a scenario's vehicles on their pads in Gazebo, and leaves the team to the user's own commands."""

import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from ruamel.yaml import YAML

from sttr_sitl.core.new_file import new_folder
from sttr_sitl.drivers.camera.feed import FrameClock
from sttr_sitl.recording.folder import LOGS
from sttr_sitl.results.step import Phase
from sttr_sitl.runner.ground_station import WaitingStation
from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.live.free_world import FreeWorld, ServedDevices
from sttr_sitl.runner.live.settings import check_rehearsal
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.runner.worlds import prepare_world
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.gazebo.world import GazeboWorld
from sttr_sitl.sim.world import Layout
from sttr_sitl.tools.export.folders import REHEARSAL_TEAM

_HOST = "127.0.0.1"


class RehearsalWorld(FreeWorld):
    """A free world whose target hovers until `station` is told to send it off, and which lands nobody."""

    def __init__(
        self, stack: ExitStack, world: GazeboWorld, scenario: Scenario, layout: Layout, devices: ServedDevices
    ) -> None:
        super().__init__(stack, world, scenario, layout, devices)
        self.station = WaitingStation(scenario)
        self._station = self.station


def rehearse(
    planned: Scenario,
    out: Path,
    *,
    px4: Path | None,
    gui: bool,
    told_to_go: Callable[[], bool],
    say: Callable[[str], None],
) -> NoReturn:
    """Run the world until KeyboardInterrupt. The new folder `out` gets its team file, and its logs.

    The target sets off along its path once `told_to_go` has returned True.
    """
    check_rehearsal(planned)
    scenario, files, make_world = prepare_world(planned, "gazebo", px4, gui)
    config = onboard_config(scenario)
    layout = replace(make_layout(scenario, config, (out / LOGS).absolute(), files), live=True)
    with new_folder(out):
        layout.logs.mkdir()
    say("Starting Gazebo and PX4.")
    with ExitStack() as stack:
        world = stack.enter_context(closing(make_world(layout)))
        assert isinstance(world, GazeboWorld)
        devices = ServedDevices(stack, world, scenario, config.camera)
        rehearsal = RehearsalWorld(stack, world, scenario, layout, devices)
        # The user's SDF model may have given the camera, which `export` does not read.
        as_planned = planned.camera.model_dump(mode="json")
        camera = scenario.camera.model_dump(mode="json")
        changed = {key: value for key, value in camera.items() if value != as_planned[key]}
        team = {
            "origin": list(layout.origin),
            "cue_m": config.cue.round(2).tolist(),
            "operator": {"address": f"{_HOST}:{_free_port()}"},
            "vehicles": {name: _vehicle(name, world, devices) | {"camera": changed} for name in config.team},
        }
        YAML().dump(team, out / REHEARSAL_TEAM)
        say(f"The vehicles are on their pads. Export for them with --team {out / REHEARSAL_TEAM}")
        _watch(rehearsal, told_to_go, say)


def _vehicle(name: str, world: GazeboWorld, devices: ServedDevices) -> dict[str, Any]:
    """Return a vehicle's addresses, as the team file has them."""
    ports = devices.relay.ports[name]
    return {
        "system_id": world.link(name).system_id,
        "autopilot": f"udpin://{_HOST}:{ports.autopilot}",
        "address": f"{_HOST}:{ports.radio}",
        "video": {"url": devices.streams[name].url, "clock": FrameClock.AUTOPILOT.value},
    }


def _free_port() -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind((_HOST, 0))
        return int(probe.getsockname()[1])


def _watch(world: RehearsalWorld, told_to_go: Callable[[], bool], say: Callable[[str], None]) -> NoReturn:
    """Serve each period's frames, and say what the target does and what collides."""
    period = world.next_period()
    began_t = period.t
    began_at = time.monotonic()
    while True:
        phase_before = period.phase
        if told_to_go():
            world.station.send_target_off()
        period = world.next_period()
        world.devices.serve(period)
        for contact in period.collisions:
            say(f"{period.t:.1f} s: {contact.vehicle} has hit {contact.other}.")
        if period.phase == phase_before:
            continue
        if period.phase == Phase.SEARCH:
            rate = (period.t - began_t) / (time.monotonic() - began_at)
            say(f"{period.t:.1f} s: the target hovers. The world runs at {rate:.2f} of real time.")
            say("Press Enter to send it along its path, and Ctrl-C to end the rehearsal.")
        else:
            say(f"{period.t:.1f} s: the target sets off.")
