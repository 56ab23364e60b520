"""A world that runs free. It is only watched: nothing here can hold it up, or wait for an observer."""

from collections.abc import Mapping
from contextlib import ExitStack, closing

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Odometry
from sttr_sitl.results.step import Phase
from sttr_sitl.runner.live.relay import CameraStream, Relay
from sttr_sitl.runner.simulation import collision_watch, fit_instruments, ready_vehicles
from sttr_sitl.runner.world_loop import Period, WorldLoop
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.active_faults import ActiveFaults
from sttr_sitl.sim.gazebo.world import GazeboWorld
from sttr_sitl.sim.radio import Packet
from sttr_sitl.sim.truth import TARGET
from sttr_sitl.sim.world import Layout


class ServedDevices:
    """Each observer's camera and autopilot on loopback, with the scenario's errors. `stack` closes them."""

    def __init__(self, stack: ExitStack, world: GazeboWorld, scenario: Scenario, camera: Camera) -> None:
        names = scenario.observers.names
        self.instruments = fit_instruments(world, scenario, camera)
        self.camera_offsets_s = {name: self.instruments.clock_offset_s(name) for name in names}
        """The world's clock minus each camera's."""
        px4_ports = {name: world.companion_ports(name) for name in names}
        self.relay = stack.enter_context(closing(Relay(scenario, self.instruments, px4_ports)))
        self.streams = {name: stack.enter_context(closing(CameraStream(camera))) for name in names}

    def serve(self, period: Period) -> tuple[Packet, ...]:
        """Offer a period's frames, and return the radio's packets since the last period."""
        for name, sensors in period.sensors.items():
            if sensors.frame is not None:
                self.streams[name].offer(period.t - self.camera_offsets_s[name], sensors.frame.jpeg)
        positions = {name: period.truth[name].position for name in self.streams}
        return self.relay.period(period.t, period.phase == Phase.PURSUIT, positions)


class FreeWorld(WorldLoop):
    """Arms the target, starts the cameras and lets the world run. Programs of their own fly the observers."""

    def __init__(
        self, stack: ExitStack, world: GazeboWorld, scenario: Scenario, layout: Layout, devices: ServedDevices
    ) -> None:
        self.devices = devices
        vehicles = ready_vehicles(stack, world, layout, scenario.safety.watchdog_s)
        super().__init__(scenario, devices.instruments, world, vehicles, collision_watch(scenario, layout))
        self._filming = True
        world.run_free(cameras=True)
        devices.relay.start()
        world.begin_step(cameras=True)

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
        self._filming = self._station.phase != Phase.LANDING
        self._world.begin_step(self._filming)
