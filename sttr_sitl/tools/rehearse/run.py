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
from sttr_sitl.runner.ground_station import RehearsalStation
from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.live.free_world import FreeWorld, ServedDevices
from sttr_sitl.runner.live.settings import check_rehearsal
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.runner.world_loop import Period
from sttr_sitl.runner.worlds import prepare_world
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.gazebo.world import GazeboWorld
from sttr_sitl.sim.track import AIRBORNE_M
from sttr_sitl.sim.world import Layout
from sttr_sitl.tools.export.folders import REHEARSAL_TEAM

_HOST = "127.0.0.1"


class RehearsalWorld(FreeWorld):
    """A free world that lands nobody. Its target sets off `waits_s` after the team has left the ground."""

    def __init__(
        self, stack: ExitStack, world: GazeboWorld, scenario: Scenario, layout: Layout, waits_s: float
    ) -> None:
        devices = ServedDevices(stack, world, scenario, scenario.camera.model())
        super().__init__(stack, world, scenario, layout, devices)
        self._pads = [pad for pad in layout.pads if pad.observes]
        self._rehearsal_station = RehearsalStation(scenario, waits_s)
        self._station = self._rehearsal_station

    def next_period(self) -> Period:
        period = super().next_period()
        self.devices.serve(period)
        if all(period.truth[pad.name].position[2] > pad.position[2] + AIRBORNE_M for pad in self._pads):
            self._rehearsal_station.note_team_in_the_air(period.t)
        return period


def rehearse(
    planned: Scenario, out: Path, *, waits_s: float, px4: Path | None, gui: bool, say: Callable[[str], None]
) -> NoReturn:
    """Run the world until KeyboardInterrupt. The new folder `out` gets its team file, and its logs."""
    check_rehearsal(planned)
    scenario, files, make_world = prepare_world(planned, "gazebo", px4, gui)
    config = onboard_config(scenario)
    layout = replace(make_layout(scenario, config, (out / LOGS).absolute(), files), live=True)
    with new_folder(out):
        layout.logs.mkdir()
    say("Starting Gazebo and PX4. The team's radio is plain loopback, without the losses of `network`.")
    with ExitStack() as stack:
        world = stack.enter_context(closing(make_world(layout)))
        assert isinstance(world, GazeboWorld)
        rehearsal = RehearsalWorld(stack, world, scenario, layout, waits_s)
        vehicles = {name: _addresses(name, world, rehearsal.devices) for name in config.team}
        if scenario.camera != planned.camera:  # It is that of the user's SDF model, which `export` ignores.
            for vehicle in vehicles.values():
                vehicle["camera"] = scenario.camera.model_dump(mode="json")
        team = {
            "origin": list(layout.origin),
            "cue_m": config.cue.round(2).tolist(),
            "operator": {"address": f"{_HOST}:{_free_port()}"},
            "vehicles": vehicles,
        }
        _write_whole(out / REHEARSAL_TEAM, team)
        say(f"The vehicles are on their pads. Export for them with --team {out / REHEARSAL_TEAM}")
        say(f"The target sets off {waits_s:g} s after the team has taken off. Ctrl-C ends the rehearsal.")
        _watch(rehearsal, say)


def _addresses(name: str, world: GazeboWorld, devices: ServedDevices) -> dict[str, Any]:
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


def _write_whole(path: Path, values: dict[str, Any]) -> None:
    """Write a YAML file that appears all at once, since a script may be waiting for it."""
    draft = path.with_suffix(".part")
    YAML().dump(values, draft)
    draft.rename(path)


def _watch(world: RehearsalWorld, say: Callable[[str], None]) -> NoReturn:
    """Follow the world from period to period, and say what the target does and what collides."""
    period = world.next_period()
    began_t = period.t
    began_at = time.monotonic()
    while True:
        phase_before = period.phase
        period = world.next_period()
        for contact in period.collisions:
            say(f"{period.t:.1f} s: {contact.vehicle} has hit {contact.other}.")
        if period.phase != phase_before:
            doing = "hovers" if period.phase == Phase.SEARCH else "sets off"
            rate = (period.t - began_t) / (time.monotonic() - began_at)
            say(f"{period.t:.1f} s: the target {doing}. The world runs at {rate:.2f} of real time.")
