"""The world in a live run, which also starts the observers' programs and ends their pursuit."""

import secrets
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.results.step import Phase, Step
from sttr_sitl.runner.live.free_world import FreeWorld, ServedDevices
from sttr_sitl.runner.live.programs import Programs
from sttr_sitl.runner.live.settings import companion_settings
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.active_faults import ActiveFaults
from sttr_sitl.sim.gazebo.world import GazeboWorld
from sttr_sitl.sim.world import Layout


class LiveSimulation(FreeWorld):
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
        devices = ServedDevices(stack, world, scenario, config.camera)
        key_file = world.processes.scratch / "team.key"  # which only this user can enter, and which goes
        key_file.write_text(secrets.token_hex())
        settings = {
            name: companion_settings(
                scenario,
                config,
                name,
                ports=devices.relay.ports[name],
                url=stream.url,
                medium=devices.relay.medium_port,
                key_file=key_file,
                system_id=world.link(name).system_id,
            )
            for name, stream in devices.streams.items()
        }
        self.programs = stack.enter_context(closing(Programs(world.processes, folder, settings)))
        super().__init__(stack, world, scenario, layout, devices)

    def next_step(self) -> tuple[Step, bool]:
        """The world's side of the next camera period, and whether that is the last."""
        period = self.next_period()
        packets = self.devices.serve(period)
        self._states.update(self.programs.states(period.t))
        return period.as_step({}, packets), period.last

    def _go_on(self, t: float, faults: Mapping[str, ActiveFaults], last: bool) -> None:
        self.programs.signal(faults, pursuit_over=self._station.phase == Phase.LANDING)
        super()._go_on(t, faults, last)
