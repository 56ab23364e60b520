"""The run loop: take one camera period from the field, and let each observer act on it."""

from collections.abc import Iterator

from sttr_sitl.evaluation.step import Step
from sttr_sitl.flight.field import Field
from sttr_sitl.flight.team import Team


def steps(field: Field, team: Team) -> Iterator[Step]:
    """From take-off until all have landed."""
    while True:
        period = field.take()
        outputs, packets = team.step(period.t, period.phase, period.sensors, period.truth)
        field.give({name: (output.state, output.setpoint) for name, output in outputs.items()})
        yield Step(period.t, period.phase, period.truth, period.sensors, outputs, packets)
        if period.last:
            return
