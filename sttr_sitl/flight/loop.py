"""The run loop. It owns time: step the world one camera period, then let each observer act."""

from collections import deque
from collections.abc import Iterator, Mapping

from sttr_sitl.evaluation.step import Step
from sttr_sitl.flight.director import Director
from sttr_sitl.flight.team import Team
from sttr_sitl.geometry.camera import Camera
from sttr_sitl.onboard.output import Output
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.rig import Rig
from sttr_sitl.sim.schedule import Schedule
from sttr_sitl.sim.truth import TARGET
from sttr_sitl.sim.world import World
from sttr_sitl.vehicle.client import Vehicle


def steps(
    scenario: Scenario, camera: Camera, world: World, vehicles: Mapping[str, Vehicle], team: Team
) -> Iterator[Step]:
    """Fly armed vehicles from take-off until all have landed.

    A frame's setpoint takes effect a compute latency later. Unless that is zero, the world's next step
    does not depend on this frame, and runs while the observers work on it.
    """
    names, vision = scenario.observers.names, scenario.perception.kind == "vision"
    director, schedule = Director(scenario), Schedule(scenario, world)
    rigs = {name: Rig(scenario, camera, name) for name in names}
    states = dict.fromkeys(names, "takeoff")
    delay = scenario.latency_periods
    computing: deque[Mapping[str, Output]] = deque([{}] * delay)

    def move_on(t: float) -> None:
        for name, output in computing.popleft().items():
            if output.setpoint is None:
                vehicles[name].land()
            else:
                vehicles[name].fly(t, output.setpoint)
        world.begin_step(director.cameras_on and vision)

    world.begin_step(cameras=False)
    while True:
        snapshot, cameras = world.finish_step(), director.cameras_on
        t = snapshot.t
        odometry = {name: vehicle.odometry(t) for name, vehicle in vehicles.items()}
        director.advance(t, states, odometry[TARGET])
        landed = director.command(t, vehicles, odometry)
        land = {name: director.phase == "landing" or vehicles[name].in_failsafe() for name in names}
        faults = schedule.apply(director.pursuit_t(t))
        if delay and not landed:
            move_on(t)

        readings = {
            name: rigs[name].read(snapshot, odometry[name], faults[name], cameras, land[name])
            for name in names
        }
        sensors = {name: each for name, each in readings.items() if each is not None}
        outputs, packets = team.step(t, director.phase, sensors, snapshot.truth)
        states |= {name: output.state for name, output in outputs.items()}
        computing.append(outputs)
        yield Step(t, director.phase, snapshot.truth, sensors, outputs, packets)

        if landed:
            return
        if not delay:
            move_on(t)
