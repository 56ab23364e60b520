"""A scheduler and two workers over TLS, as separate processes with separate folders."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import dask
import pytest
from distributed import Client

from sttr_sitl.cli._results import plain_console
from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.tools.campaign.cluster import check_cluster
from sttr_sitl.tools.campaign.run import run_campaign
from sttr_sitl.tools.campaign.verdict import Requirement
from tests.paths import ROOT
from tests.tools.campaign.fake import HELD_FROM_SEED
from tests.tools.campaign.kit import ended, job_of, journal, marks, outcome, plan_of, rows, until

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def tls_settings(folder):
    key, cert = str(folder / "key.pem"), str(folder / "cert.pem")
    request = ["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=test"]
    subprocess.run([*request, "-keyout", key, "-out", cert], check=True, capture_output=True)
    roles = {role: {"key": key, "cert": cert} for role in ("client", "scheduler", "worker")}
    return {"require-encryption": True, "tls": {"ca-file": cert, **roles}}


@pytest.mark.skipif(shutil.which("openssl") is None, reason="needs openssl, to make a certificate")
def test_a_killed_workers_runs_are_flown_again_and_each_is_stored_once(tmp_path):
    comm, held, out = tls_settings(tmp_path), tmp_path / "held", tmp_path / "out"
    held.mkdir()
    (tmp_path / "dask.yaml").write_text(json.dumps({"distributed": {"comm": comm}}))
    (weights := tmp_path / "best.onnx").write_text("weights")
    settings = {"description": f"hold:{held}", "perception.detector_weights": weights}
    plan = plan_of(16, draws=["network.loss=uniform(0,0.4)"], settings=settings)
    job = job_of(plan)
    weights.unlink()

    with ExitStack() as stack:

        def start(name, *arguments):
            (folder := tmp_path / name).mkdir()
            env = {"PYTHONPATH": str(ROOT), "TMPDIR": str(folder), "DASK_CONFIG": str(tmp_path / "dask.yaml")}
            command = [sys.executable, "-m", "dask", *arguments, "--protocol", "tls", *LOOPBACK]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, env=os.environ | env))
            stack.callback(process.kill)
            return process

        pool = stack.enter_context(ThreadPoolExecutor(1))
        stack.enter_context(
            dask.config.set(
                {"distributed.comm": dask.config.merge(dask.config.get("distributed.comm"), comm)}
            )
        )
        note = tmp_path / "scheduler.json"
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", note)
        address = json.loads(until(lambda: note.exists() and note.read_text()))["address"]
        victim, _ = (start(name, "worker", address, "--nthreads", "1", "--no-nanny") for name in "ab")
        with Client(address, set_as_default=False) as client:
            until(lambda: len(client.nthreads()) == 2)
            with pytest.raises(SimulatorError, match="--resources cores=N"):
                check_cluster(client, job_of(plan_of(1, sim="gazebo")))

        campaign = pool.submit(
            run_campaign, plan, job, Requirement(), out, plain_console(), scheduler=address
        )

        def held_by_victim():
            assert not campaign.done(), campaign.result()
            return [mark for mark in marks(held) if mark[0] >= HELD_FROM_SEED and mark[1] == victim.pid]

        ((seed, _, flight),) = until(held_by_victim)
        victim.kill()
        until(lambda: ended(flight))
        (held / "release").touch()
        until(campaign.done)
        assert campaign.result().unflown == 0

    assert address.startswith("tls://127.0.0.1:")
    assert sorted(journal(out)) == list(range(16))
    assert [row["status"] for row in rows(out)] == [outcome(plan, index).status for index in range(16)]
    assert len({worker for flown, worker, _ in marks(held) if flown == seed}) == 2
    assert {path.read_text().splitlines()[1] for path in out.glob("runs/*/weights")} == {"weights"}
