"""Lockstep: the world takes no physics step until every PX4 has finished the last one.

Gazebo itself waits for nobody, and PX4 queues only 8 IMU samples. Our compiled system does the waiting inside
the server. Where it cannot be built, the launcher asks for one step at a time instead, which is slower.
"""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.sim.gazebo.install import Gazebo
from sttr_sitl.sim.gazebo.processes import Processes
from sttr_sitl.sim.gazebo.relays import earth_field, relay_settings
from sttr_sitl.sim.gazebo.run_warnings import leave_warning
from sttr_sitl.sim.gazebo.server import Server
from sttr_sitl.sim.gazebo.system import built_system
from sttr_sitl.sim.world import Layout

GpsOffsets = Mapping[str, tuple[float, float, float]]
"""What is added to each vehicle's fixes: degrees north, degrees east and metres up."""

_STEADY_ANSWERS = 5
"""After this many answers in a row, one is due at every step. PX4 gives fewer while it boots."""
_DELIVERY_LIMIT_S = 0.5
"""An answer from a PX4 that has gone to sleep arrives well within this, even on a busy machine."""
_PAUSE_S = 0.001
"""The time between two looks at a PX4 that is at work."""
_BUSY_STATES = frozenset("RDTt")
"""The states of proc(5) that mean running, waiting for the disk, or stopped by a signal or a debugger."""


class Lockstep(Protocol):
    """A way to step the world in time with the autopilots, and to run the relays."""

    def attach(self, vehicle: str, process_id: int) -> None:
        """From now on, wait for that vehicle's PX4 after each physics step."""

    def offset_gps(self, offsets: GpsOffsets) -> None:
        """Set the errors of these vehicles' next fixes."""

    def step(self, duration_ns: int, limit_s: float) -> None:
        """Start that much simulated time. It may return before the world has got there.

        If it waits for a PX4, it raises SimulatorError after `limit_s`.
        """

    def check(self) -> None:
        """Raise SimulatorError if the world is waiting for a PX4. Call it once a step is overdue."""


def system_or_fallback(gazebo: Gazebo, logs: Path) -> Path | None:
    """The compiled system's library. If there is none, the cause is left in `logs` for the run's warnings."""
    try:
        return built_system(gazebo)
    except SimulatorError as error:
        leave_warning(
            logs,
            "The world was stepped and its sensors were relayed from Python, which is slower. "
            f"The lockstep system is missing, because {error}",
        )
        return None


class CompiledLockstep:
    """The launcher's side of the system in `system/lockstep.cc`, which the world must have loaded."""

    def __init__(self, server: Server, processes: Processes) -> None:
        self._server = server
        self._processes = processes
        server.control.ask("ready", "/lockstep/awaited")

    def attach(self, vehicle: str, process_id: int) -> None:
        self._server.control.ask("attach", vehicle, process_id)

    def offset_gps(self, offsets: GpsOffsets) -> None:
        self._server.control.ask("offset_gps", offsets)

    def step(self, duration_ns: int, limit_s: float) -> None:
        self._server.step(duration_ns)

    def check(self) -> None:
        if vehicle := self._server.control.ask("awaited"):
            raise _silence(self._processes, vehicle)


class PythonLockstep:
    """Asks for one physics step at a time, and waits for the answers. The bridge runs the relays."""

    def __init__(self, server: Server, processes: Processes, layout: Layout) -> None:
        self._server = server
        self._processes = processes
        self._process_ids: dict[str, int] = {}
        self._answers: dict[str, int] = {}
        """How many motor commands each PX4 had sent when the last step ended."""
        self._answers_in_a_row: dict[str, int] = {}
        field = earth_field(layout.origin)
        for each in relay_settings(layout):
            compass = field, each.compass_sigma_gauss, each.seed
            server.sensors.ask("relay", each.vehicle, *compass, each.gimbal_pitch_down)

    def attach(self, vehicle: str, process_id: int) -> None:
        self._server.sensors.ask("watch_commands", vehicle)
        self._process_ids[vehicle] = process_id
        self._answers[vehicle] = 0
        self._answers_in_a_row[vehicle] = 0

    def offset_gps(self, offsets: GpsOffsets) -> None:
        self._server.sensors.ask("offset_gps", offsets)

    def step(self, duration_ns: int, limit_s: float) -> None:
        if not self._process_ids:
            self._server.step(duration_ns)
            return
        for _ in range(duration_ns // self._server.step_ns):
            self._server.step(self._server.step_ns)
            self._await_autopilots(limit_s)

    def check(self) -> None:
        """Do nothing, since `step` has itself waited for every PX4."""

    def _await_autopilots(self, limit_s: float) -> None:
        """Wait for the answers that are due, and then until every PX4 has gone to sleep."""
        due = {
            vehicle: count + 1
            for vehicle, count in self._answers.items()
            if self._answers_in_a_row[vehicle] >= _STEADY_ANSWERS
        }
        self._await_answers(due)
        for vehicle in self._process_ids:
            self._await_rest(vehicle, limit_s)
        answers = self._await_answers(due)
        for vehicle, before in self._answers.items():
            answered = answers.get(vehicle, 0) > before
            self._answers_in_a_row[vehicle] = self._answers_in_a_row[vehicle] + 1 if answered else 0
        self._answers |= answers

    def _await_answers(self, due: dict[str, int]) -> dict[str, int]:
        counts: dict[str, int] = self._server.sensors.ask(
            "await_answers", self._server.t_ns, due, _DELIVERY_LIMIT_S
        )
        return counts

    def _await_rest(self, vehicle: str, limit_s: float) -> None:
        deadline = time.monotonic() + limit_s
        while _is_busy(self._process_ids[vehicle]):
            if time.monotonic() > deadline:
                raise _silence(self._processes, vehicle)
            time.sleep(_PAUSE_S)


def _is_busy(process_id: int) -> bool:
    """Whether any thread of a process has work to do, or is stopped. One that waits for a core has."""
    for stat in Path(f"/proc/{process_id}/task").glob("*/stat"):
        try:
            state = stat.read_bytes().rpartition(b") ")[2][:1].decode()
        except OSError:  # the thread has ended
            continue
        if state in _BUSY_STATES:
            return True
    return False


def _silence(processes: Processes, vehicle: str) -> SimulatorError:
    return processes.failure(f"px4-{vehicle}", "stopped answering, and the world cannot go on without it")
