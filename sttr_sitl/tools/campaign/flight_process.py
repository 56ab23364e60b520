"""The process in which a worker's flights run one after another, and the worker's handle on it.

The simulators are native code. In a process of its own, one that crashes or hangs costs a run and not the
worker, and never holds the GIL against Dask's heartbeat. The process is reused, as starting takes seconds.
"""

import contextlib
import faulthandler
import os
import pkgutil
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path

from sttr_sitl.core.child import ending, start_child
from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.tools.campaign.job import (
    IDLE_LIMIT_S,
    STEP_TIMEOUT_S,
    FlightRequest,
    Outcome,
    RunStatus,
    map_files,
    outcome_of,
)
from sttr_sitl.tools.campaign.plan import run_name, scenario_of

GAZEBO_CORES = 2
"""The cores that a Gazebo run reserves, and its rendering threads. More make fewer, faster runs at once."""
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")
_LIFETIME_S = 1800.0
"""After this a process takes no new flight. Shorter frees leaked memory sooner, for more start-ups."""
_POLL_S = 0.2
"""How often a waiting worker checks whether its run was cancelled."""
_HEARTBEAT_PERIOD_S = 0.5
"""The least time between heartbeats. It only has to be far below the step timeout."""


class FlightCancelled(Exception):
    """The run was cancelled, or its worker is closing."""


class FlightProcess:
    """A child process that flies one run at a time, with one thread for each numerical library."""

    def __init__(self, sim: str, log: Path) -> None:
        threads = dict.fromkeys(_THREAD_LIMITS, "1")
        threads["LP_NUM_THREADS"] = str(GAZEBO_CORES if sim == "gazebo" else 0)
        with log.open("ab") as output:
            self._process, self._pipe = start_child(
                "sttr_sitl.tools.campaign.flight_process",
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
        self._last_heard = time.monotonic()
        step_timeout_s = STEP_TIMEOUT_S
        with contextlib.suppress(EOFError, OSError):
            self._pipe.send(request)
            while not cancelled():
                if self._pipe.poll(_POLL_S):
                    message = self._pipe.recv()
                    self._last_heard = time.monotonic()
                    if isinstance(message, Exception):
                        raise message
                    if isinstance(message, Outcome):
                        return message
                    step_timeout_s = message
                elif time.monotonic() - self._last_heard > step_timeout_s:
                    self.close()
                    return Outcome(
                        request.run.index,
                        RunStatus.ERROR,
                        f"the flight hung: no step in {step_timeout_s:g} s",
                    )
            raise FlightCancelled
        status = self._process.wait()
        self.killed_from_outside = status == -signal.SIGKILL
        return Outcome(
            request.run.index, RunStatus.ERROR, f"the flight's process ended with {ending(status)}"
        )

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._pipe.close()


def serve(descriptor: int) -> None:
    """Reply to each request with heartbeats, and then with an Outcome or an exception.

    A heartbeat is the number of seconds within which the next message is due.
    """
    os.set_inheritable(descriptor, False)
    faulthandler.enable()
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # A batch system signals every process of a job. That loses a worker, and is no crash of a flight.
        signal.signal(stop, lambda *_: None)
    pipe = Connection(descriptor)
    requests = queue.SimpleQueue[FlightRequest]()

    def listen() -> None:
        try:
            with contextlib.suppress(EOFError, OSError):
                while True:
                    requests.put(pipe.recv())
        finally:
            os._exit(0)  # the worker has gone, perhaps in mid-flight

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(queue.Empty):
        while True:
            pipe.send(_reply(requests.get(timeout=IDLE_LIMIT_S), pipe))


def _reply(request: FlightRequest, pipe: Connection) -> Outcome | InputError | SimulatorError:
    with request.log.open("ab") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    try:
        return _fly(request, pipe)
    except (InputError, SimulatorError) as refusal:
        message = f"{run_name(request.run)}: {refusal}"
        for path, copy in request.copies.items():
            message = message.replace(str(copy), path)
        return (InputError if isinstance(refusal, InputError) else SimulatorError)(message)
    except Exception as error:
        traceback.print_exc()
        return Outcome(request.run.index, RunStatus.ERROR, f"{type(error).__name__}: {error}")


def _fly(request: FlightRequest, pipe: Connection) -> Outcome:
    job = request.job
    scenario = scenario_of(request.run, Scenario.model_validate_json(request.job.scenario))
    if request.copies:
        scenario = Scenario.model_validate(
            map_files(scenario.model_dump(exclude_unset=True), lambda p: request.copies[str(p)])
        )
    fly = pkgutil.resolve_name(job.flight)
    last_heartbeat = time.monotonic()

    def heartbeat(_: object) -> None:
        nonlocal last_heartbeat
        if time.monotonic() - last_heartbeat > _HEARTBEAT_PERIOD_S:
            last_heartbeat = time.monotonic()
            pipe.send(job.step_timeout_s + scenario.duration_s)

    pipe.send(job.step_timeout_s + scenario.duration_s)
    return outcome_of(
        request.run.index,
        fly(
            scenario, job.sim, request.out, px4=job.px4, on_step=heartbeat, one_process=True, light=job.light
        ),
    )
