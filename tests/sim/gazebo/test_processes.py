import os
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.sim.gazebo import px4, server
from sttr_sitl.sim.gazebo.install import Gazebo
from sttr_sitl.sim.gazebo.processes import Processes
from tests.sim.gazebo.leftovers import marked_environment, processes, wait_for

LAUNCHER = """
import os, sys, time
from pathlib import Path
from sttr_sitl.sim.gazebo.processes import Processes
group = Processes(Path(sys.argv[1]))
group.start("stubborn", ["sh", "-c", "trap '' TERM INT; sleep 300 & sleep 300"], os.environ)
print(group.scratch, flush=True)
time.sleep(300)
"""


def test_killing_the_launcher_takes_its_grandchildren_and_scratch_folder_too(tmp_path):
    env = marked_environment()
    with subprocess.Popen(
        [sys.executable, "-c", LAUNCHER, tmp_path], env=env, stdout=subprocess.PIPE, text=True
    ) as launcher:
        scratch = Path(launcher.stdout.readline().strip())
        assert scratch.is_dir() and wait_for(lambda: len(processes(env)) >= 4, 20)
        launcher.send_signal(signal.SIGKILL)
    assert wait_for(lambda: not processes(env), 20)
    assert wait_for(lambda: not scratch.exists(), 20)  # the sweeper can drop out of sight as it becomes rm


def test_a_child_that_dies_is_reported_with_the_end_of_its_log(tmp_path):
    with closing(Processes(tmp_path)) as group:
        group.start(
            "gazebo", ["sh", "-c", "printf '\\033[1;31mno such plugin\\033[0m\\n'; exit 7"], os.environ
        )
        with pytest.raises(SimulatorError, match=r"gazebo exited with status 7.*\n  no such plugin$"):
            wait_for(group.check, 20)


def test_a_bridge_that_hangs_ends_the_wait(tmp_path, monkeypatch):
    hanging = tmp_path / "python"
    hanging.write_text("#!/bin/sh\nsleep 300\n")
    hanging.chmod(0o755)
    monkeypatch.setattr(server, "_ANSWER_LIMIT_S", 0.1)
    with closing(Processes(tmp_path)) as group:
        bridge = server.Bridge("control", Gazebo("gz", "8.14.0", str(hanging)), group, dict(os.environ))
        with pytest.raises(SimulatorError, match="gave no answer to `step`"):
            bridge.ask("step", 25)


def test_two_runs_never_claim_the_same_px4_instance():
    claims = [px4._claim_instance() for _ in range(2)]
    for number, held in claims:
        px4._lock_file(number).unlink()
        held.close()
    assert claims[0][0] != claims[1][0]
