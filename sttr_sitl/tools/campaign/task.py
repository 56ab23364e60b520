"""One run, as a Dask worker does it."""

import queue
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

from distributed import Reschedule, get_worker

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.recording.folder import LOGS
from sttr_sitl.tools.campaign.flight_process import FlightCancelled, FlightProcess
from sttr_sitl.tools.campaign.job import (
    MAX_FILE_BYTES,
    PACKAGE,
    FlightRequest,
    Job,
    Outcome,
    Run,
    RunStatus,
    unpack,
)

ATTEMPTS = 3
"""How often a flight is tried if its process is killed from outside, as when memory runs out."""
_idle: defaultdict[str, queue.LifoQueue[FlightProcess]] = defaultdict(queue.LifoQueue)


@dataclass(frozen=True)
class RunResult:
    """What a worker returns for one run."""

    outcome: Outcome
    recording: dict[str, bytes]
    """The run folder's files by their relative paths. Empty if the client would not keep them."""


def fly_run(job: Job, run: Run, max_kept_margin: float) -> RunResult:
    """Fly one run. Its recording is returned unless it passed with more than `max_kept_margin`."""
    worker = get_worker()
    check_version(f"worker {worker.address}", version(PACKAGE), job.version)
    key = worker.get_current_task()

    def cancelled() -> bool:
        task = worker.state.tasks.get(key)
        return task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed")

    with tempfile.TemporaryDirectory(dir=worker.local_directory, ignore_cleanup_errors=True) as name:
        scratch = Path(name).absolute()
        copies = unpack(job, scratch / "files")
        request = FlightRequest(replace(job, files={}), run, copies, scratch / "run", scratch / "flight.log")
        try:
            outcome = _fly(request, cancelled)
        except FlightCancelled:
            raise Reschedule from None
        wanted = (
            outcome.margin is None or outcome.status != RunStatus.PASSED or outcome.margin <= max_kept_margin
        )
        return RunResult(outcome, _collect(request) if wanted else {})


def check_version(who: str, theirs: object, ours: str) -> None:
    """Raise SimulatorError unless `who` has the same version of this package."""
    if theirs != ours:
        has = f"has {PACKAGE} {theirs}" if isinstance(theirs, str) else f"does not have {PACKAGE}"
        raise SimulatorError(f"{who} {has}, but this is {ours}. Install the same version everywhere")


def identity(job: Job) -> Job:
    """Return `job`. As a task's result, unlike scattered data, Dask can make it again if workers are lost."""
    return job


def end_idle_processes() -> None:
    """End this worker's flight processes that wait to be reused."""
    for sim in list(_idle):
        while process := _take_idle(sim):
            process.close()


def _fly(request: FlightRequest, cancelled: Callable[[], bool]) -> Outcome:
    sim = request.job.sim
    for _ in range(ATTEMPTS):
        shutil.rmtree(request.out, ignore_errors=True)
        process = _take_idle(sim) or FlightProcess(sim, request.log)
        try:
            outcome = process.fly(request, cancelled)
        except BaseException:
            process.close()
            raise
        if outcome.status == RunStatus.ERROR:
            process.close()  # it may be left in any state
        else:
            _idle[sim].put(process)
        if not process.killed_from_outside:
            break
    return outcome


def _take_idle(sim: str) -> FlightProcess | None:
    try:
        while not (process := _idle[sim].get_nowait()).reusable:
            process.close()
    except queue.Empty:
        return None
    return process


def _collect(request: FlightRequest) -> dict[str, bytes]:
    """The run's files, smallest first, as far as the limit allows."""
    paths = {str(path.relative_to(request.out)): path for path in request.out.rglob("*") if path.is_file()}
    if request.log.exists() and request.log.stat().st_size:
        paths[f"{LOGS}/{request.log.name}"] = request.log
    files = {}
    room = MAX_FILE_BYTES
    for size, name in sorted((path.stat().st_size, name) for name, path in paths.items()):
        if (room := room - size) >= 0:
            files[name] = paths[name].read_bytes()
        else:
            files[f"{name}.omitted"] = f"Its {size} bytes pass the limit for a campaign's run.\n".encode()
    return files
