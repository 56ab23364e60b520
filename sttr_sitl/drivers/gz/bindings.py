"""The releases of Gazebo that can be flown, and how to find a Python that can import their bindings.

A virtual environment seldom can.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from sttr_sitl.core.errors import SimulatorError

_PROBE_LIMIT_S = 60
"""A probe takes under a second. This allows for a cold disk on a busy machine."""


@dataclass(frozen=True)
class Release:
    """One named release, with the major versions of its libraries."""

    name: str
    sim: int
    transport: int
    sdformat: int
    transport_module: str
    messages_module: str
    other_libraries: tuple[str, ...]
    """The rest of those whose headers a Gazebo system includes, each with its major version."""

    @property
    def header_folders(self) -> tuple[str, ...]:
        """The folders under `include/gz` that a Gazebo system is compiled with."""
        return (
            f"sim{self.sim}",
            f"transport{self.transport}",
            f"sdformat{self.sdformat}",
            *self.other_libraries,
        )


RELEASES = (
    Release(
        name="Jetty",
        sim=10,
        transport=15,
        sdformat=16,
        transport_module="gz.transport",
        messages_module="gz.msgs",
        other_libraries=("common7", "math9", "msgs12", "plugin4", "utils4"),
    ),
    Release(
        name="Ionic",
        sim=9,
        transport=14,
        sdformat=15,
        transport_module="gz.transport14",
        messages_module="gz.msgs11",
        other_libraries=("common6", "math8", "msgs11", "plugin3", "utils3"),
    ),
    Release(
        name="Harmonic",
        sim=8,
        transport=13,
        sdformat=14,
        transport_module="gz.transport13",
        messages_module="gz.msgs10",
        other_libraries=("common5", "math7", "msgs10", "plugin2", "utils2"),
    ),
)
"""Newest first, which is the order of preference."""


def release_of(version: str) -> Release | None:
    """The release that a gz-sim version such as `10.1.0` belongs to."""
    return next((each for each in RELEASES if version.startswith(f"{each.sim}.")), None)


def find_bindings(releases: Collection[Release]) -> tuple[Release, str]:
    """The first of these releases whose bindings some Python can import, and that Python."""
    chosen = os.environ.get("STTR_GZ_PYTHON")
    gz = program("gz")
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
