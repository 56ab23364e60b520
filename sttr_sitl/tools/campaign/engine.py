"""Submitting runs to a cluster, and storing each result as it arrives."""

import contextlib
import itertools
import math
import queue
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass

from distributed import Client, Future, KilledWorker
from distributed.client import ClosedClientError

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.tools.campaign.answer import to_fly
from sttr_sitl.tools.campaign.cluster import reservation, slots
from sttr_sitl.tools.campaign.job import Job, Outcome, RunStatus
from sttr_sitl.tools.campaign.plan import Plan
from sttr_sitl.tools.campaign.store import Store
from sttr_sitl.tools.campaign.task import RunResult, fly_run, identity
from sttr_sitl.tools.campaign.verdict import Requirement

MAX_ERRORS_IN_A_ROW = 20
"""The campaign stops after this many. Fewer would stop on chance; more waste runs on a broken install."""
_QUEUED_PER_SLOT = 2
"""Runs submitted for each slot. A second keeps the slot busy; more only grow the scheduler's memory."""
_FETCHED_AT_ONCE = 8
"""Results fetched in one round trip. More save round trips, but each may hold a recording in memory."""
_RECOUNT_S = 2.0
"""How often the cluster's slots are counted. Shorter uses new workers sooner, for more requests."""


@dataclass(frozen=True)
class Progress:
    left: int
    """Runs still to fly. For a search, the most that it can need."""
    slots: int
    latest: Outcome | None


def fly_campaign(
    client: Client,
    plan: Plan,
    job: Job,
    requirement: Requirement,
    store: Store,
    on_progress: Callable[[Progress], None] = lambda _: None,
) -> None:
    """Fly every run that the store lacks."""
    errors_in_a_row = 0
    try:
        shared = client.submit(identity, job, pure=False)
        while True:
            indices, later = to_fly(plan, requirement, store.outcomes)
            if not indices:
                return
            left = len(indices) + later
            for capacity, result in _results(client, plan, shared, indices, store):
                if result:
                    store.add(result.outcome, result.recording)
                    left -= 1
                    errors_in_a_row = errors_in_a_row + 1 if result.outcome.status == RunStatus.ERROR else 0
                on_progress(Progress(left, capacity, result.outcome if result else None))
                if result and left and errors_in_a_row >= MAX_ERRORS_IN_A_ROW:
                    cause = printable(result.outcome.cause)
                    raise SimulatorError(f"stopped after {errors_in_a_row} errors in a row: {cause}")
    except ImportError as error:
        raise SimulatorError(f"a worker joined without this version of sttr-sitl: {error}") from error
    except (CancelledError, ClosedClientError) as error:
        raise SimulatorError(f"the scheduler has gone, or cancelled the runs: {error}") from error


def _results(
    client: Client, plan: Plan, job: Future, indices: Sequence[int], store: Store
) -> Iterator[tuple[int, RunResult | None]]:
    """Fly the runs `indices`. Yields the number of slots with each result, and with None at each recount."""
    waiting = iter(indices)
    session = uuid.uuid4().hex
    pending: dict[Future, int] = {}
    completed = queue.SimpleQueue[Future]()
    capacity = 0
    counted_at = -math.inf
    while True:
        if time.monotonic() - counted_at > _RECOUNT_S:
            capacity = slots(client, plan.sim)
            counted_at = time.monotonic()
            yield capacity, None
        room = _QUEUED_PER_SLOT * max(capacity, 1) - len(pending)
        if batch := list(itertools.islice(waiting, max(room, 0))):
            futures = client.map(
                fly_run,
                [job] * len(batch),
                [plan.run(index) for index in batch],
                [store.max_kept_margin] * len(batch),
                key=[(f"flight-{session}", index) for index in batch],
                resources=reservation(plan.sim) or None,
            )
            for future, index in zip(futures, batch, strict=True):
                pending[future] = index
                future.add_done_callback(completed.put)
        if not pending:
            return
        arrived = _take(completed)
        # One round trip fetches them all, so a client that falls behind gets faster.
        finished = [future for future in arrived if future.status == "finished"]
        results = dict(zip(finished, client.gather(finished), strict=True))
        for future in sorted(arrived, key=lambda each: each not in results):
            index = pending.pop(future)
            yield capacity, results[future] if future in results else _unfinished_result(future, index)
            future.release()


def _take(completed: queue.SimpleQueue[Future]) -> list[Future]:
    """Up to `_FETCHED_AT_ONCE` completed futures. Waits `_RECOUNT_S` at most for the first."""
    futures: list[Future] = []
    with contextlib.suppress(queue.Empty):
        while len(futures) < _FETCHED_AT_ONCE:
            futures.append(completed.get(block=not futures, timeout=_RECOUNT_S))
    return futures


def _unfinished_result(future: Future, index: int) -> RunResult:
    """Wait for a result that was lost with its worker, or raise what the task raised."""
    try:
        return future.result()
    except KilledWorker as error:
        cause = f"{error.allowed_failures + 1} workers were lost while they had this run"
        return RunResult(Outcome(index, RunStatus.ERROR, cause), {})
