"""The world in a live run. It is only watched: nothing here can hold it up, or wait for an observer."""

import secrets
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.core.stamped import Odometry
from sttr_sitl.results.step import Step
from sttr_sitl.runner.live.programs import Programs
from sttr_sitl.runner.live.relay import CameraStream, Relay
from sttr_sitl.runner.live.settings import companion_settings
from sttr_sitl.runner.simulation import collision_watch, fit_instruments, ready_vehicles
from sttr_sitl.runner.world_loop import WorldLoop
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.active_faults import ActiveFaults
from sttr_sitl.sim.gazebo.world import GazeboWorld
from sttr_sitl.sim.truth import TARGET
from sttr_sitl.sim.world import Layout


class LiveSimulation(WorldLoop):
    """Starts the observers' programs, with their configs and folders under `folder`. `stack` ends them."""

    def __init__(
        self,
        stack: ExitStack,
        world: GazeboWorld,
        scenario: Scenario,
        config: OnboardConfig,
        layout: Layout,
        folder: Path,
    ) -> None:
        names = config.team
        instruments = fit_instruments(world, scenario, config.camera)
        self.camera_offsets_s = {name: instruments.clock_offset_s(name) for name in names}
        """The world's clock minus each camera's."""
        px4_ports = {name: world.companion_ports(name) for name in names}
        relay = self._relay = stack.enter_context(closing(Relay(scenario, instruments, px4_ports)))
        self._streams = {name: stack.enter_context(closing(CameraStream(config.camera))) for name in names}
        key_file = world.processes.scratch / "team.key"  # which only this user can enter, and which goes
        key_file.write_text(secrets.token_hex())
        settings = {
            name: companion_settings(
                scenario,
                config,
                name,
                ports=relay.ports[name],
                url=stream.url,
                medium=relay.medium_port,
                key_file=key_file,
                system_id=world.link(name).system_id,
            )
            for name, stream in self._streams.items()
        }
        self.programs = stack.enter_context(closing(Programs(world.processes, folder, settings)))
        vehicles = ready_vehicles(stack, world, layout, scenario.safety.watchdog_s)
        super().__init__(scenario, instruments, world, vehicles, collision_watch(scenario, layout))
        self._filming = True
        world.run_free(cameras=True)
        relay.start()
        world.begin_step(cameras=True)

    def next_step(self) -> tuple[Step, bool]:
        """The world's side of the next camera period, and whether that is the last."""
        period = self.next_period()
        for name, sensors in period.sensors.items():
            if sensors.frame is not None:
                self._streams[name].offer(period.t - self.camera_offsets_s[name], sensors.frame.jpeg)
        positions = {name: period.truth[name].position for name in self._streams}
        packets = self._relay.period(period.t, period.phase == "pursuit", positions)
        self._states.update(self.programs.states(period.t))
        return period.as_step({}, packets), period.last

    def _cameras_on(self) -> bool:
        return self._filming

    def _odometry(self, t: float) -> dict[str, Odometry]:
        self._vehicles[TARGET].odometry(t)  # which raises if PX4 has fallen silent
        return {name: vehicle.odometry_near(t) for name, vehicle in self._vehicles.items()}

    def _command_vehicles(self, t: float, odometry: Mapping[str, Odometry]) -> bool:
        """By the newest reports, since the world has gone on while its pictures were drawn."""
        newest = {name: vehicle.odometry_near(float("inf")) for name, vehicle in self._vehicles.items()}
        return self._station.command(max(t, newest[TARGET].t), self._vehicles, newest)

    def _go_on(self, t: float, faults: Mapping[str, ActiveFaults], last: bool) -> None:
        self._filming = self._station.phase != "landing"
        self.programs.signal(faults, pursuit_over=not self._filming)
        self._world.begin_step(self._filming)
