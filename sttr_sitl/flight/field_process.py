"""The built-in field in a process of its own, so that it has a core while the observers have another."""

import contextlib
import multiprocessing
import signal
import subprocess
import sys
from multiprocessing.connection import Connection
from typing import Any, Self

import cv2

from sttr_sitl.errors import InputError, SimulatorError
from sttr_sitl.flight.field import Orders, Period, open_field
from sttr_sitl.geometry.camera import Camera
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.world import Layout

_ANSWER_LIMIT_S = 600.0
_MAIN = """import sys; sys.path[:] = sys.argv[2:]
from sttr_sitl.flight.field_process import serve; serve(int(sys.argv[1]))"""


class FieldProcess:
    """It begins its imports at once, and flies from `open` on. It ends when its pipe closes."""

    def __init__(self) -> None:
        self.versions: dict[str, str] = {}
        self._pipe, theirs = multiprocessing.Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _MAIN, str(theirs.fileno()), *map(str, sys.path)],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,  # Ctrl-C is for the parent, which then ends this
            )

    def open(self, scenario: Scenario, camera: Camera, layout: Layout) -> Self:
        self._send((scenario, camera, layout))
        self.versions = self._receive()
        return self

    def take(self) -> Period:
        period: Period = self._receive()
        return period

    def give(self, orders: Orders) -> None:
        self._send(orders)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._pipe.close()

    def _send(self, message: object) -> None:
        with contextlib.suppress(OSError):  # the next answer says why
            self._pipe.send(message)

    def _receive(self) -> Any:
        try:
            if not self._pipe.poll(_ANSWER_LIMIT_S):
                raise SimulatorError(f"the built-in world gave no answer in {_ANSWER_LIMIT_S:.0f} s")
            answer = self._pipe.recv()
        except (EOFError, OSError) as error:
            status = self._process.wait()
            how = signal.strsignal(-status) if status < 0 else f"status {status}"
            raise SimulatorError(f"the built-in world's process ended: {how}") from error
        if isinstance(answer, Exception):
            raise answer
        return answer


def serve(descriptor: int) -> None:
    from sttr_sitl.sim.builtin.world import BuiltinWorld

    cv2.setNumThreads(1)  # its idle threads spin, on cores that the renderer needs
    pipe = Connection(descriptor)
    with contextlib.suppress(EOFError, ConnectionError), contextlib.ExitStack() as stack:
        try:
            field = open_field(stack, BuiltinWorld, *pipe.recv())
            pipe.send(field.versions)
            while not (period := field.take()).last:
                pipe.send(period)
                if field.waiting:
                    field.give(pipe.recv())
            pipe.send(period)
            while True:  # orders that lay unread at the exit would reset the pipe, last period and all
                pipe.recv()
        except (InputError, SimulatorError) as error:
            pipe.send(error)
