"""A worker's handle on a flight's process.

The simulators are native code. In a process of its own, one that crashes or hangs costs a run and not the
worker, and never holds the GIL against Dask's heartbeat. The process is reused, as starting takes seconds.
"""

import contextlib
import os
import signal
import time
from collections.abc import Callable
from pathlib import Path

from sttr_sitl.core.child import ending, start_child
from sttr_sitl.tools.campaign.job import IDLE_LIMIT_S, STEP_TIMEOUT_S, FlightRequest
from sttr_sitl.tools.campaign.outcome import Outcome

GAZEBO_CORES = 2
"""The cores that a Gazebo run reserves, and its rendering threads. More make fewer, faster runs at once."""
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")
_LIFETIME_S = 1800.0
"""After this a process takes no new flight. Shorter frees leaked memory sooner, for more start-ups."""
_POLL_S = 0.2
"""How often a waiting worker checks whether its run was cancelled."""


class FlightCancelled(Exception):
    """The run was cancelled, or its worker is closing."""


class FlightProcess:
    """A child process that flies one run at a time, with one thread for each numerical library."""

    def __init__(self, sim: str, log: Path) -> None:
        threads = dict.fromkeys(_THREAD_LIMITS, "1")
        threads["LP_NUM_THREADS"] = str(GAZEBO_CORES if sim == "gazebo" else 0)
        with log.open("ab") as output:
            self._process, self._pipe = start_child(
                "sttr_sitl.tools.campaign.flight_main",
                env=os.environ | threads,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._started = self._last_heard = time.monotonic()
        self.killed_from_outside = False

    @property
    def reusable(self) -> bool:
        """Whether it is alive, within its lifetime, and well short of ending for idleness."""
        now = time.monotonic()
        fresh = now - self._started < _LIFETIME_S and now - self._last_heard < IDLE_LIMIT_S / 2
        return fresh and self._process.poll() is None

    def fly(self, request: FlightRequest, cancelled: Callable[[], bool]) -> Outcome:
        """Fly one run. A crash or a hang gives an Outcome; bad input or a missing simulator raises."""
        self._last_heard, step_timeout_s = time.monotonic(), STEP_TIMEOUT_S
        with contextlib.suppress(EOFError, OSError):
            self._pipe.send(request)
            while not cancelled():
                if self._pipe.poll(_POLL_S):
                    message, self._last_heard = self._pipe.recv(), time.monotonic()
                    if isinstance(message, Exception):
                        raise message
                    if isinstance(message, Outcome):
                        return message
                    step_timeout_s = message
                elif time.monotonic() - self._last_heard > step_timeout_s:
                    self.close()
                    return Outcome(
                        request.run.index, "error", f"the flight hung: no step in {step_timeout_s:g} s"
                    )
            raise FlightCancelled
        status = self._process.wait()
        self.killed_from_outside = status == -signal.SIGKILL
        return Outcome(request.run.index, "error", f"the flight's process ended with {ending(status)}")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._pipe.close()
