"""The process in which flights run, one after another. `flight_process` is the other end of its pipe."""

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
from multiprocessing.connection import Connection

from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.tools.campaign.job import IDLE_LIMIT_S, FlightRequest, map_files
from sttr_sitl.tools.campaign.outcome import Outcome, outcome_of
from sttr_sitl.tools.campaign.plan import run_name, scenario_of

_HEARTBEAT_PERIOD_S = 0.5
"""The least time between heartbeats. It only has to be far below the step timeout."""


def serve(descriptor: int) -> None:
    """Reply to each request with heartbeats, and then with an Outcome or an exception.

    A heartbeat is the number of seconds within which the next message is due.
    """
    os.set_inheritable(descriptor, False)
    faulthandler.enable()
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # A batch system signals every process of a job. That loses a worker, and is no crash of a flight.
        signal.signal(stop, lambda *_: None)
    pipe, requests = Connection(descriptor), queue.SimpleQueue[FlightRequest]()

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
        return Outcome(request.run.index, "error", f"{type(error).__name__}: {error}")


def _fly(request: FlightRequest, pipe: Connection) -> Outcome:
    job, scenario = request.job, scenario_of(request.run, Scenario.model_validate_json(request.job.scenario))
    if request.copies:
        scenario = Scenario.model_validate(map_files(scenario.model_dump(), lambda p: request.copies[str(p)]))
    fly, last_heartbeat = pkgutil.resolve_name(job.flight), time.monotonic()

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
