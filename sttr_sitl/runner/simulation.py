"""Steps the world, the vehicles, the sensors and the ground station: all but the observers' computers."""

from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from typing import Protocol

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Odometry, Setpoint
from sttr_sitl.drivers.vehicle.client import Vehicle
from sttr_sitl.runner.layout import shipped_scenery
from sttr_sitl.runner.world_loop import Period, WorldLoop
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.active_faults import ActiveFaults
from sttr_sitl.sim.collision import CollisionWatch
from sttr_sitl.sim.instruments import Instruments
from sttr_sitl.sim.scene.obstacles import Obstacles
from sttr_sitl.sim.world import Layout, World

Command = tuple[str, Setpoint | None]
Commands = Mapping[str, Command]
"""The state and the setpoint of each observer whose computer ran. None hands over for landing."""


class CommandDelay:
    """For each camera period: `note_faults`, later `put` its commands, and `take` those that fall due."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._further: deque[dict[str, int]] = deque()
        self._periods: deque[list[tuple[int, str, Command]]] = deque([[]] * scenario.latency_periods)
        self._held: list[tuple[int, str, Command]] = []

    @property
    def ready(self) -> bool:
        """Whether all that can fall due in the next period has been put."""
        return bool(self._periods)

    def note_faults(self, faults: Mapping[str, ActiveFaults]) -> None:
        """A computer that handles one frame in n takes n periods over it."""
        scenario = self._scenario
        slow = {name: each.frames_per_result for name, each in faults.items() if each.frames_per_result > 1}
        self._further.append(
            {name: scenario.periods_to_setpoint(n) - scenario.latency_periods for name, n in slow.items()}
        )

    def put(self, commands: Commands) -> None:
        further = self._further.popleft()
        self._periods.append([(further.get(name, 0), name, each) for name, each in commands.items()])

    def take(self) -> Commands:
        """A command that a newer one has overtaken is dropped."""
        due = {}
        held = list[tuple[int, str, Command]]()
        for periods, name, command in (*self._held, *self._periods.popleft()):
            if periods > 0:
                held.append((periods - 1, name, command))
            else:
                due[name] = command
                held = [each for each in held if each[1] != name]
        self._held = held
        return due


class Simulation(Protocol):
    """Call `next_period` and `command` by turns, once for each camera period."""

    versions: dict[str, str]

    def next_period(self) -> Period: ...

    def command(self, commands: Commands) -> None: ...


class LocalSimulation(WorldLoop):
    """The simulation in this process, which stands still until the observers' commands are in.

    A frame's commands take effect some periods later. Unless that is zero, the world's next step does not
    depend on this frame, and runs while the observers work on it.
    """

    def __init__(
        self,
        scenario: Scenario,
        instruments: Instruments,
        world: World,
        vehicles: Mapping[str, Vehicle],
        watch: CollisionWatch,
    ) -> None:
        super().__init__(scenario, instruments, world, vehicles, watch)
        self._vision = scenario.perception.kind == "vision"
        self._delay = CommandDelay(scenario)
        self._standing_at: float | None = None
        world.begin_step(cameras=False)

    @property
    def waiting(self) -> bool:
        """Whether the world stands still for want of commands."""
        return self._standing_at is not None

    def command(self, commands: Commands) -> None:
        self._delay.put(commands)
        self._move_on()

    def _cameras_on(self) -> bool:
        return self._station.cameras_on

    def _odometry(self, t: float) -> dict[str, Odometry]:
        return {name: vehicle.odometry(t) for name, vehicle in self._vehicles.items()}

    def _command_vehicles(self, t: float, odometry: Mapping[str, Odometry]) -> bool:
        return self._station.command(t, self._vehicles, odometry)

    def _go_on(self, t: float, faults: Mapping[str, ActiveFaults], last: bool) -> None:
        self._delay.note_faults(faults)
        self._standing_at = None if last else t
        self._move_on()

    def _move_on(self) -> None:
        """Begin the world's next step, unless it has begun or its commands are still to come."""
        if (t := self._standing_at) is None or not self._delay.ready:
            return
        self._standing_at = None
        for name, (state, setpoint) in self._delay.take().items():
            self._states[name] = state
            if setpoint is None:
                self._vehicles[name].land()
            else:
                self._vehicles[name].fly(t, self._instruments.as_flown(name, setpoint))
        self._world.begin_step(self._station.cameras_on and self._vision)


def open_simulation(
    stack: ExitStack,
    make_world: Callable[[Layout], World],
    scenario: Scenario,
    camera: Camera,
    layout: Layout,
) -> LocalSimulation:
    """A world with its vehicles armed. `stack` closes them."""
    world = stack.enter_context(closing(make_world(layout)))
    instruments = fit_instruments(world, scenario, camera)
    vehicles = ready_vehicles(stack, world, layout, scenario.safety.watchdog_s)
    return LocalSimulation(scenario, instruments, world, vehicles, collision_watch(scenario, layout))


def collision_watch(scenario: Scenario, layout: Layout) -> CollisionWatch:
    """Make a flight's watch. Shipped scenery counts, drawn or not. A user's world reports contacts."""
    airframes = {pad.name: pad.airframe for pad in layout.pads}
    if layout.world is not None:
        return CollisionWatch(airframes, None)
    scenery = layout.scenery or shipped_scenery(scenario, layout.pads)
    return CollisionWatch(airframes, Obstacles(scenery.parts, outdoors=scenery.outdoors))


def fit_instruments(world: World, scenario: Scenario, camera: Camera) -> Instruments:
    """The vehicles' sensors. Their GPS errors act from before the first fix."""
    instruments = Instruments(scenario, camera)
    for name, error in instruments.gps_errors().items():
        world.set_gps_error(name, error)
    return instruments


def ready_vehicles(stack: ExitStack, world: World, layout: Layout, watchdog_s: float) -> dict[str, Vehicle]:
    """Connect to every autopilot, and arm them once all are ready. `stack` closes the connections.

    In a live layout, the observers are left for their own programs to arm.
    """
    vehicles = {
        pad.name: stack.enter_context(closing(Vehicle(pad.name, world.link(pad.name), watchdog_s)))
        for pad in layout.pads
    }

    def get_ready() -> None:
        for vehicle in vehicles.values():
            vehicle.connect()
        for pad in layout.pads:
            if not (layout.live and pad.observes):
                vehicles[pad.name].arm(pad.yaw)

    world.run_while(get_ready)
    return vehicles
