"""Starting a local Dask cluster, or joining an existing one and checking that it can fly the job."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.tools.campaign.flight_process import GAZEBO_CORES
from sttr_sitl.tools.campaign.job import PACKAGE, Job
from sttr_sitl.tools.campaign.task import check_version, end_idle_processes

MAX_WORKERS = 256
"""A guard against a mistyped `--workers`, since each one starts a process."""
CORES = "cores"
"""The Dask resource in which a worker declares its cores."""
_LOOPBACK = "127.0.0.1"
_LOCAL_CONFIG = {
    # Dask always starts its HTTP servers. Without routes, they serve nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # The worker shares this process, so silence means only that the machine slept.
    "distributed.scheduler.worker-ttl": None,
}


def reservation(sim: str) -> dict[str, int]:
    """The Dask resources that a run takes of a worker, besides one of its threads."""
    return {CORES: GAZEBO_CORES} if sim == "gazebo" else {}


@contextmanager
def local_cluster(workers: int | None) -> Iterator[Client]:
    """A client of a new cluster on this machine, which flies `workers` runs at once. Default: one a core.

    Dask's scheduler and worker only pass messages, so they run in this process. Each flight has its own.
    """
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_LOCAL_CONFIG))
        stack.callback(end_idle_processes)
        cluster = LocalCluster(
            n_workers=1,
            threads_per_worker=workers or CPU_COUNT,
            resources={CORES: max(CPU_COUNT, GAZEBO_CORES)},
            processes=False,
            protocol="tcp",
            host=_LOOPBACK,
            security=Security(require_encryption=False),
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextmanager
def existing_cluster(address: str, job: Job) -> Iterator[Client]:
    """A client of the cluster at `address`, once it is checked.

    TLS is set as for any Dask client, under `distributed.comm.tls` in its configuration.
    """
    place = f"--scheduler {printable(address)}"
    try:
        client = Client(address, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"{place}: {error}") from error
    except (OSError, RuntimeError) as error:
        raise SimulatorError(f"{place}: {error}") from error
    with client:
        check_cluster(client, job)
        yield client


def check_cluster(client: Client, job: Job) -> None:
    """Raise SimulatorError unless the scheduler and the workers can fly `job`.

    Workers that join later are checked by their first run.
    """
    try:
        on_scheduler = client.run_on_scheduler(version, PACKAGE)
    except ImportError as error:
        on_scheduler = error
    check_version("the scheduler", on_scheduler, job.version)
    for address, theirs in client.run(version, PACKAGE, on_error="return").items():
        if not isinstance(theirs, OSError):  # one that has just gone does no harm
            check_version(f"worker {address}", theirs, job.version)
    workers = _workers(client)
    if job.sim == "gazebo" and workers and not slots(client, job.sim):
        raise SimulatorError(
            f"a Gazebo run reserves {GAZEBO_CORES} cores, and no worker declares that many. "
            f"Start them with `--resources {CORES}=N`"
        )


def slots(client: Client, sim: str) -> int:
    """How many runs the cluster can fly at once."""
    if not reservation(sim):
        return sum(client.nthreads().values())
    return sum(
        min(worker["nthreads"], int(worker["resources"].get(CORES, 0) // GAZEBO_CORES))
        for worker in _workers(client)
    )


def _workers(client: Client) -> list[dict[str, Any]]:
    """The scheduler's record of every worker now.

    `scheduler_info` gives only a few, and its arguments vary by release.
    """
    if client.scheduler is None:
        raise SimulatorError("the scheduler has gone")
    return list(client.sync(client.scheduler.identity)["workers"].values())
