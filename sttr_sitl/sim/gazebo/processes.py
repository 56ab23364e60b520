"""Child processes that are watched while a run lasts, and never outlive it."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from sttr_sitl.core.errors import SimulatorError

_TAIL_LINES = 8
"""As much of a log as fits on a screen beside the error."""
_TAIL_BYTES = 4000
"""The most of a log that is shown, however long its lines are."""
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


def without_colour(text: str) -> str:
    """A program's output without the terminal's escape codes."""
    return _COLOUR_CODE.sub("", text)


class Processes:
    """One process group, with a log file for each member and a scratch folder that goes with it."""

    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self._guardian = subprocess.Popen(
            [sys.executable, "-I", "-S", str(Path(__file__).with_name("guardian.py"))],
            stdin=subprocess.PIPE,
            bufsize=0,
            process_group=0,
        )
        self._children: dict[str, subprocess.Popen[bytes]] = {"guardian": self._guardian}
        self._members = [self._guardian]
        self._litter: list[Path] = []
        self.scratch = Path(tempfile.mkdtemp(prefix="sttr-sitl-"))
        self.remove_afterwards(self.scratch)

    def remove_afterwards(self, path: Path) -> None:
        """Have a path removed at `close`, or by the guardian if the launcher is killed."""
        assert self._guardian.stdin is not None
        self._litter.append(path)
        self._guardian.stdin.write(os.fsencode(path) + b"\n")

    def start(
        self, name: str, command: Sequence[str | Path], env: Mapping[str, str], fds: Sequence[int] = ()
    ) -> int:
        """Start a process that must live until `close`, and return its id."""
        self._children[name] = self.spawn(name, command, env, fds)
        return self._children[name].pid

    def spawn(
        self, name: str, command: Sequence[str | Path], env: Mapping[str, str], fds: Sequence[int] = ()
    ) -> subprocess.Popen[bytes]:
        """Start a process that may end by itself."""
        self.check()
        with (self._logs / f"{name}.log").open("ab") as log:
            child = subprocess.Popen(
                command,
                env=env,
                cwd=self.scratch,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=fds,
                process_group=self._guardian.pid,
            )
        self._members.append(child)
        return child

    def check(self) -> None:
        """Raise SimulatorError if a process that must live has ended."""
        for name, child in self._children.items():
            if (status := child.poll()) is not None:
                how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
                raise self.failure(name, how)

    def failure(self, name: str, what: str) -> SimulatorError:
        """An error that ends with the last lines of that process's log."""
        log = self._logs / f"{name}.log"
        text = log.read_bytes()[-_TAIL_BYTES:].decode(errors="replace") if log.exists() else ""
        lines = [line for line in without_colour(text).splitlines() if line.strip()][-_TAIL_LINES:]
        tail = f". The end of logs/{log.name}:\n  " + "\n  ".join(lines) if lines else ""
        return SimulatorError(f"{name} {what}{tail}")

    def kill(self) -> None:
        """End the whole group. The scratch folder stays until `close`."""
        if not self._members:  # the group's number may be another's by now
            return
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._guardian.pid, signal.SIGKILL)
        while self._members:
            self._members.pop().wait()
        # Grandchildren are not ours to wait for, so give them a moment to go.
        with contextlib.suppress(ProcessLookupError):
            for _ in range(20):
                os.killpg(self._guardian.pid, 0)
                time.sleep(0.01)

    def close(self) -> None:
        """End the whole group, and remove what it left behind."""
        self.kill()
        assert self._guardian.stdin is not None
        self._guardian.stdin.close()
        shutil.rmtree(self.scratch, ignore_errors=True)
        for path in self._litter[1:]:
            path.unlink(missing_ok=True)
