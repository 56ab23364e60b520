"""Finding Gazebo, its Python bindings and PX4."""

import mmap
import os
import re
from dataclasses import dataclass
from pathlib import Path

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.drivers.gz.bindings import RELEASES, Release, find_bindings, output_of, program, release_of

_GAZEBO_HELP = (
    "Install Harmonic, Ionic or Jetty from https://gazebosim.org/docs/latest/install, "
    "or from conda-forge with the environment.yml of sttr-sitl's checkout"
)
_PX4_HELP = (
    "Install the px4-gazebo package (https://github.com/PX4/PX4-Autopilot/releases), "
    "or give the folder of a built checkout with --px4 or PX4_DIR"
)
_PX4_PLACES = ("/opt/px4-gazebo", "/opt/px4", "~/PX4-Autopilot", "~/src/PX4-Autopilot", "PX4-Autopilot")
_TRANSPORT_LIBRARY = re.compile(rb"libgz-transport\d*\.(?:so\.)?(\d+)")
"""How a program names the library: `libgz-transport13.so.13`, or from Jetty on `libgz-transport.so.15`."""


@dataclass(frozen=True)
class Gazebo:
    """An installed Gazebo: its `gz` command, and the version of gz-sim to run."""

    command: str
    version: str
    python: str
    """An interpreter that can import the bindings."""

    @property
    def release(self) -> Release:
        release = release_of(self.version)
        assert release is not None
        return release


@dataclass(frozen=True)
class Px4:
    """A SITL build of PX4: its program, and the folder of its start-up scripts."""

    binary: Path
    etc: Path

    def stock_folders(self) -> list[Path]:
        """Where its own Gazebo models and worlds are, in a package or in a checkout."""
        root = self.etc.parent
        places = (root / "share" / "gz", root.parent.parent / "Tools" / "simulation" / "gz")
        return [each / kind for each in places for kind in ("models", "worlds") if (each / kind).is_dir()]

    def built_for(self) -> Release | None:
        """The release whose transport library it links to. None if it names none, as a wrapper script."""
        try:
            with self.binary.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
                found = _TRANSPORT_LIBRARY.search(data)
                transport = int(found[1]) if found else None
        except (OSError, ValueError):
            return None
        release = next((each for each in RELEASES if each.transport == transport), None)
        if transport is not None and release is None:
            raise SimulatorError(
                f"PX4: {self.binary} was built for gz-transport {transport}, which is not that of "
                "Harmonic, Ionic or Jetty. Build it again with one of those installed"
            )
        return release


def find_gazebo(px4: Px4 | None = None) -> Gazebo:
    """The release that `px4` was built for, or else the newest that has its Python bindings."""
    command = program("gz")
    if command is None:
        raise SimulatorError(f"Gazebo: `gz` is not on the PATH. {_GAZEBO_HELP}")
    versions = (output_of([command, "sim", "--versions"]) or "").split()
    installed = {
        each: version for each in RELEASES for version in versions[::-1] if release_of(version) == each
    }
    if not installed:
        raise SimulatorError(f"Gazebo: `gz sim --versions` lists no version 8, 9 or 10. {_GAZEBO_HELP}")
    if px4 is not None and (needed := px4.built_for()):
        if needed not in installed:
            raise SimulatorError(
                f"Gazebo: {px4.binary} was built for {needed.name} (gz-sim {needed.sim}), but {command} has "
                f"only {' and '.join(each.name for each in installed)}. Put {needed.name}'s `gz` first on "
                "the PATH, or delete PX4's build folder and build it again"
            )
        installed = {needed: installed[needed]}
    release, python = find_bindings(installed)
    return Gazebo(command, installed[release], python)


def find_px4(folder: Path | None = None) -> Px4:
    """The first build with Gazebo's bridge. A folder that is named, by the argument or by PX4_DIR, is the
    only one tried."""
    named = folder or os.environ.get("PX4_DIR")
    places = [Path(place).expanduser().absolute() for place in ([named] if named else _PX4_PLACES)]
    roots = [root for place in places for root in (place, place / "build" / "px4_sitl_default")]
    builds = [root for root in roots if (root / "bin/px4").is_file() and (root / "etc/init.d-posix").is_dir()]
    for root in builds:
        # Every build has Gazebo's airframes, but only one made with Gazebo's libraries has the bridge.
        if (root / "bin/px4-gz_bridge").exists() and any(root.glob("etc/init.d-posix/airframes/4001_*")):
            return Px4(root / "bin" / "px4", root / "etc")
    if builds:
        raise SimulatorError(
            f"PX4: the one in {builds[0]} was built without Gazebo. {_PX4_HELP}. "
            "Install Gazebo before you build a checkout"
        )
    raise SimulatorError(f"PX4: no SITL build in {', '.join(map(str, places))}. {_PX4_HELP}")
