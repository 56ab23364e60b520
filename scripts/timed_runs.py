"""Whole `sttr-sitl run` commands with their time and memory, of this checkout or of an earlier release."""

import compileall
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from sttr_sitl.core.errors import SimulatorError

ROOT, RELEASE = Path(__file__).parent.parent.absolute(), "3098047"
_POLL_S = 0.1
"""The resolution of a command's time. A process's peak memory is read this long before it ends, at most."""


class Run(NamedTuple):
    """`speed` is the pursuit's, as a multiple of real time. `peak_mb` is the sum of its processes' peaks."""

    speed: float
    peak_mb: float
    command_s: float
    passed: bool
    cpu_s: float

    def __str__(self) -> str:
        verdict = "" if self.passed else ", with a failed gate"
        times = f"{self.command_s:.1f} s and {self.cpu_s:.1f} s of CPU"
        return f"{self.speed:.2f}× in {self.peak_mb:.0f} MB, the whole command {times}{verdict}"


def run(*overrides: str, sim: str = "builtin", flags: Sequence[str] = (), code: Path = ROOT) -> Run:
    """Fly with the code in that folder. Raises SimulatorError if the flight ends without a verdict."""
    compileall.compile_dir(code / "sttr_sitl", quiet=1)  # as an installed package is
    env = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    env.pop("PYTHONPATH", None)  # `-m` finds the code in the working folder
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile("w+") as said:
        command = [sys.executable, "-m", "sttr_sitl", "run", "--sim", sim, "--out", out, *flags]
        command += [f"--set={each}" for each in overrides]
        start, peaks_kb = time.perf_counter(), {}
        cpu_before_s = _children_cpu_s()
        with subprocess.Popen(command, cwd=code, env=env, stdout=said, stderr=said) as child:
            while child.poll() is None:
                peaks_kb |= _peaks_kb(child.pid)
                time.sleep(_POLL_S)
        command_s = time.perf_counter() - start
        if child.returncode not in (0, 1):
            said.seek(0)
            raise SimulatorError(f"the run in {code} ended with status {child.returncode}:\n{said.read()}")
        speed = json.loads(Path(out, "summary.json").read_text())["metrics"]["real_time_factor"]
    return Run(
        speed,
        sum(peaks_kb.values()) / 1024,
        command_s,
        child.returncode == 0,
        _children_cpu_s() - cpu_before_s,
    )


@contextmanager
def checked_out_release(commit: str = RELEASE) -> Iterator[Path]:
    """A temporary copy of a release that speeds are held against."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
        if archive.returncode:
            raise SimulatorError(f"this checkout's history lacks {commit}. Run `git fetch --unshallow`")
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def _children_cpu_s() -> float:
    """The CPU time so far of all the processes that this one has waited for, and of theirs."""
    times = os.times()
    return times.children_user + times.children_system


def _peaks_kb(pid: int) -> dict[int, int]:
    """The peak memory so far of a process and of each of its children."""
    peaks = {}
    with suppress(OSError, TypeError):  # it has just ended
        peaks[pid] = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            peaks |= _peaks_kb(int(child))
    return peaks
