"""Starts another Python process, with a pipe to it, and sets up a process of our own."""

import atexit
import gc
import multiprocessing
import signal
import subprocess
import sys
from multiprocessing.connection import Connection
from typing import Any

_CHILD_PROGRAM = "import sys; sys.path[:] = sys.argv[2:]; from {} import serve; serve(int(sys.argv[1]))"
"""The search path goes by argument, since PYTHONPATH would also reach the Python of Gazebo's bridge."""
_OBJECTS_PER_COLLECTION = 20_000
"""Python's own 700 spends a fifth of the imports' time on looking for cycles, of which a flight makes few."""


def collect_garbage_seldom() -> None:
    """Have this process look for cyclic garbage seldom, and not at its exit. It is not for a library call."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)


def start_child(module: str, **options: Any) -> tuple[subprocess.Popen[bytes], Connection]:
    """Start a process that calls `module.serve(descriptor)`. Returns it and our end of the pipe.

    `options` go to `Popen`. Unlike `multiprocessing`, this never runs the user's own script again.
    """
    ours, theirs = multiprocessing.Pipe()
    with theirs:
        descriptor = theirs.fileno()
        command = [sys.executable, "-u", "-c", _CHILD_PROGRAM.format(module), str(descriptor)]
        command += map(str, sys.path)
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[descriptor], **options)
    return process, ours


def ending(status: int) -> str:
    """Describe a process's return code, such as `signal 9 (Killed)` or `status 1`."""
    return f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"status {status}"
