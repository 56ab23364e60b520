"""The built-in simulation in a process of its own, so that it has a core while the observers have another."""

import contextlib
import logging
import os
import selectors
import signal
import tempfile
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, Self

from sttr_sitl.core.child import collect_garbage_seldom, ending, start_child
from sttr_sitl.core.errors import InputError, SimulatorError

if TYPE_CHECKING:  # The command starts this process before its own slow imports, so that they overlap.
    from sttr_sitl.core.geometry.camera import Camera
    from sttr_sitl.runner.simulation import Commands
    from sttr_sitl.runner.world_loop import Period
    from sttr_sitl.scenario.model import Scenario
    from sttr_sitl.sim.world import Layout

_ANSWER_LIMIT_S = 600.0
"""Far longer than any period takes, so that only a process that has hung reaches it."""


class SimulationProcess:
    """It begins its imports at once, builds its world on `prepare`, and ends when its pipe closes."""

    def __init__(self) -> None:
        self.versions: dict[str, str] = {}
        self._scratch = tempfile.TemporaryDirectory(prefix="sttr-sitl-")
        """Holds the folder that MAVSDK makes for each vehicle, which a killed process would leave behind."""
        # In a group of its own, since Ctrl-C is for the parent, which then ends it.
        self._process, self._pipe = start_child(
            __name__, process_group=0, env=os.environ | {"TMPDIR": self._scratch.name}
        )
        self._answers = _selector(self._pipe)

    def prepare(self, scenario: "Scenario", camera: "Camera", layout: "Layout") -> None:
        """Have the world built and its vehicles armed. The caller may work meanwhile."""
        self._send((scenario, camera, layout))

    def open(self) -> Self:
        """Wait until the world that was prepared is ready to fly."""
        self.versions = self._receive()
        return self

    def next_period(self) -> "Period":
        period: Period = self._receive()
        return period

    def command(self, commands: "Commands") -> None:
        self._send(commands)

    def close(self) -> None:
        if self._process.poll() is None:
            # Its whole group, since an import of MuJoCo's starts a Python that would complain if orphaned.
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._pipe.close()
        self._scratch.cleanup()

    def _send(self, message: object) -> None:
        with contextlib.suppress(OSError):  # the next answer says why
            self._pipe.send(message)

    def _receive(self) -> Any:
        try:
            if not self._answers.select(_ANSWER_LIMIT_S):
                raise SimulatorError(f"the built-in world gave no answer in {_ANSWER_LIMIT_S:.0f} s")
            answer = self._pipe.recv()
        except (EOFError, OSError) as error:
            raise SimulatorError(f"the built-in world ended with {ending(self._process.wait())}") from error
        if isinstance(answer, Exception):
            raise answer
        return answer


def serve(descriptor: int) -> None:
    """The child's side: fly the built-in world for the parent at the other end of that pipe."""
    collect_garbage_seldom()
    import cv2

    from sttr_sitl.runner.simulation import open_simulation
    from sttr_sitl.sim.builtin.world import BuiltinWorld

    cv2.setNumThreads(1)  # its idle threads spin, on cores that the renderer needs
    # Mesa would draw on every core, and hold up the observers and the physics, which need one each.
    os.environ.setdefault("LP_NUM_THREADS", str(max((os.cpu_count() or 0) - 2, 0)))
    for reader in ("sttr_sitl.config", "sttr_sitl.formats"):  # the parent has given the files' notes
        logging.getLogger(reader).setLevel(logging.ERROR)
    pipe = Connection(descriptor)
    commands = _selector(pipe)
    with contextlib.suppress(EOFError, ConnectionError), contextlib.ExitStack() as stack:
        try:
            simulation = open_simulation(stack, BuiltinWorld, *pipe.recv())
            pipe.send(simulation.versions)
            while not (period := simulation.next_period()).last:
                pipe.send(period)
                # Commands that are in early let the next step be drawn while this one's frames are made.
                while simulation.waiting or commands.select(0):
                    simulation.command(pipe.recv())
            pipe.send(period)
            while True:  # orders that lay unread at the exit would reset the pipe, last period and all
                pipe.recv()
        except (InputError, SimulatorError) as error:
            pipe.send(error)


def _selector(pipe: Connection) -> selectors.BaseSelector:
    """Return what waits for a pipe's next message. The pipe's own `poll` would make one for each period."""
    selector = selectors.PollSelector()
    selector.register(pipe, selectors.EVENT_READ)
    return selector
