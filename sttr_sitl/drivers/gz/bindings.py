"""Finding a Python that can import Gazebo's bindings. A virtual environment seldom can."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Collection
from pathlib import Path

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.drivers.gz.releases import Release

_PROBE_LIMIT_S = 60
"""A probe takes under a second. This allows for a cold disk on a busy machine."""


def find_bindings(releases: Collection[Release]) -> tuple[Release, str]:
    """The first of these releases whose bindings some Python can import, and that Python."""
    chosen, gz = os.environ.get("STTR_GZ_PYTHON"), program("gz")
    beside = [str(Path(gz).with_name("python3"))] if gz else []
    pythons = list(dict.fromkeys([chosen] if chosen else [*beside, "/usr/bin/python3", sys.executable]))
    for release in releases:
        probe = f"import {release.transport_module}, {release.messages_module}.image_pb2"
        for python in filter(None, map(program, pythons)):
            if output_of([python, "-c", probe]) is not None:
                return release, python
    release = next(iter(releases))
    raise SimulatorError(
        f"Gazebo: none of {', '.join(pythons)} can import {release.transport_module}. Install "
        f"{release.name}'s Python bindings for gz-transport and gz-msgs from where Gazebo came, "
        "or set STTR_GZ_PYTHON to a Python that has them"
    )


def program(name: str) -> str | None:
    """The absolute path of a program on the PATH. A link is not followed, since it may be a venv's."""
    found = shutil.which(name)
    return None if found is None else str(Path(found).absolute())


def output_of(command: list[str]) -> str | None:
    """What a command prints, or None if it fails. As in a flight, it has an empty home folder."""
    with tempfile.TemporaryDirectory(prefix="sttr-sitl-probe-") as home:
        try:
            return subprocess.run(
                command,
                cwd=home,
                env=os.environ | {"HOME": home},
                capture_output=True,
                text=True,
                timeout=_PROBE_LIMIT_S,
                check=True,
            ).stdout
        except (OSError, subprocess.SubprocessError):
            return None
