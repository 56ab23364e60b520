"""Running commands as a user would, in a folder of their own."""

import os
import subprocess
import sys
from pathlib import Path

LIMIT_S = 900


def user_environment(**changes):
    """This environment's commands come first, and nothing of the surrounding pytest run is left."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PYTEST_", "PYTHONPATH"))}
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return kept | {"PATH": path, "COLUMNS": "400"} | {name: str(value) for name, value in changes.items()}


def call(folder, *command, status=0, **environment):
    """Returns all that it printed."""
    done = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env=user_environment(**environment),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=LIMIT_S,
    )
    assert done.returncode == status, done.stdout
    return done.stdout
