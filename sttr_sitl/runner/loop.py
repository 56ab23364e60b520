"""The run loop: take one camera period from the simulation, and let each observer act on it."""

from collections.abc import Iterator

from sttr_sitl.results.step import Step
from sttr_sitl.runner.simulation import Simulation
from sttr_sitl.runner.team import Team


def steps(simulation: Simulation, team: Team) -> Iterator[Step]:
    """From take-off until all have landed."""
    while True:
        period = simulation.next_period()
        outputs, packets = team.step(period.t, period.phase, period.sensors, period.truth)
        simulation.command({name: (output.state, output.setpoint) for name, output in outputs.items()})
        yield Step(
            period.t,
            period.phase,
            period.truth,
            period.sensors,
            outputs,
            packets,
            period.navigation,
            period.views,
        )
        if period.last:
            return
