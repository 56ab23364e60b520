"""Holds each observer's commands back for as long as its computer and its radio would."""

from collections import deque
from collections.abc import Mapping

from sttr_sitl.core.stamped import Setpoint
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.active_faults import ActiveFaults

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
        due, held = {}, list[tuple[int, str, Command]]()
        for periods, name, command in (*self._held, *self._periods.popleft()):
            if periods > 0:
                held.append((periods - 1, name, command))
            else:
                due[name], held = command, [each for each in held if each[1] != name]
        self._held = held
        return due
