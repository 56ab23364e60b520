"""Run whole `sttr-sitl run` commands, of this checkout or another, and take their time and memory."""

import compileall
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

from sttr_sitl.core.errors import InputError, SimulatorError

_ROOT = Path(__file__).parent.parent.absolute()
_POLL_S = 0.05
"""The resolution of a command's time. Its memory is read this often."""
_KB_PER_MB = 1024


class Run(NamedTuple):
    """What one command took."""

    wall_s: float
    cpu_s: float
    """The user and system time of all its processes."""
    speed: float
    """The pursuit's speed, as a multiple of real time."""
    peak_mb: float
    """The most resident memory that its processes held at one time."""
    summed_peaks_mb: float
    """The sum of each process's own peak."""
    passed: bool


class _Resident(NamedTuple):
    """One process's resident memory."""

    now_kb: int
    peak_kb: int


def run(
    scenario: str,
    *overrides: str,
    light: bool = True,
    code: Path = _ROOT,
    sim: str = "builtin",
    keep_in: Path | None = None,
) -> Run:
    """Fly with the checkout in the folder `code`. Raises SimulatorError if the flight gives no verdict.

    The run folder is deleted, unless `keep_in` names one.
    """
    if not (code / "sttr_sitl").is_dir():  # or Python would fly the installed package in its place
        raise InputError(f"{code}: this is not a checkout of sttr-sitl")
    compileall.compile_dir(code / "sttr_sitl", quiet=1)  # as an installed package is
    env = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    env.pop("PYTHONPATH", None)  # `-m` finds the code in the working folder
    folder = nullcontext(str(keep_in.absolute())) if keep_in else tempfile.TemporaryDirectory()
    with folder as out, tempfile.TemporaryFile("w+") as said:
        command = [sys.executable, "-m", "sttr_sitl", "run", scenario, "--sim", sim, "--out", out]
        command += ["--light"] if light else []
        command += [f"--set={each}" for each in overrides]
        peaks_kb: dict[int, int] = {}
        most_kb = 0
        cpu_before_s = _children_cpu_s()
        start = time.perf_counter()
        with subprocess.Popen(command, cwd=code, env=env, stdout=said, stderr=said) as child:
            while child.poll() is None:
                memory = _resident(child.pid)
                peaks_kb |= {pid: each.peak_kb for pid, each in memory.items()}
                most_kb = max(most_kb, sum(each.now_kb for each in memory.values()))
                time.sleep(_POLL_S)
        wall_s = time.perf_counter() - start
        if child.returncode not in (0, 1):
            said.seek(0)
            raise SimulatorError(f"the run in {code} ended with status {child.returncode}:\n{said.read()}")
        metrics = json.loads(Path(out, "summary.json").read_text())["metrics"]
    return Run(
        wall_s=wall_s,
        cpu_s=_children_cpu_s() - cpu_before_s,
        speed=metrics["real_time_factor"],
        peak_mb=most_kb / _KB_PER_MB,
        summed_peaks_mb=sum(peaks_kb.values()) / _KB_PER_MB,
        passed=child.returncode == 0,
    )


@contextmanager
def spinning(count: int) -> Iterator[None]:
    """Load the machine with so many busy loops, each in a process of its own."""
    with ExitStack() as stack:
        for _ in range(count):
            loop = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(loop.kill)
        yield


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """Give a temporary copy of this project at an earlier commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "-C", _ROOT, "archive", commit], capture_output=True)
        if archive.returncode:
            raise InputError(f"this checkout's history lacks {commit}. Run `git fetch --unshallow`")
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def _children_cpu_s() -> float:
    """Return the CPU time so far of all the processes that this one has waited for, and of theirs."""
    times = os.times()
    return times.children_user + times.children_system


def _resident(pid: int) -> dict[int, _Resident]:
    """Return the memory of a process and of each of its children, by their ids."""
    memory = {}
    with suppress(OSError, KeyError):  # it has just ended
        sizes_kb = dict(re.findall(r"(Vm\w+):\s*(\d+)", Path(f"/proc/{pid}/status").read_text()))
        memory[pid] = _Resident(int(sizes_kb["VmRSS"]), int(sizes_kb["VmHWM"]))
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            memory |= _resident(int(child))
    return memory
