"""Finding Gazebo, its Python bindings and PX4."""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from sttr_sitl.errors import SimulatorError

_GAZEBO_HELP = "Install gz-harmonic: https://gazebosim.org/docs/harmonic/install_ubuntu"
_PX4_HELP = (
    "Install the px4-gazebo package (https://github.com/PX4/PX4-Autopilot/releases), "
    "or give the folder of a built checkout with --px4 or PX4_DIR"
)
_PX4_PLACES = ("/opt/px4-gazebo", "/opt/px4", "~/PX4-Autopilot", "~/src/PX4-Autopilot", "PX4-Autopilot")
_PROBE_LIMIT_S = 60


@dataclass(frozen=True)
class Gazebo:
    command: str
    version: str
    python: str
    """An interpreter that can import the bindings."""


@dataclass(frozen=True)
class Px4:
    binary: Path
    etc: Path


def find_gazebo() -> Gazebo:
    command = _program("gz")
    if command is None:
        raise SimulatorError(f"Gazebo: `gz` is not on the PATH. {_GAZEBO_HELP}")
    versions = (_output([command, "sim", "--versions"]) or "").split()
    harmonic = [version for version in versions if version.startswith("8.")]
    if not harmonic:
        raise SimulatorError(f"Gazebo: `gz sim --versions` lists no version 8 (Harmonic). {_GAZEBO_HELP}")
    return Gazebo(command, harmonic[0], _find_bindings(Path(command)))


def _find_bindings(gz: Path) -> str:
    chosen = os.environ.get("STTR_GZ_PYTHON")
    pythons = [chosen] if chosen else [str(gz.with_name("python3")), "/usr/bin/python3", sys.executable]
    for python in dict.fromkeys(pythons):
        found = _program(python)
        if found and _output([found, "-c", "import gz.transport13, gz.msgs10.image_pb2"]) is not None:
            return found
    raise SimulatorError(
        f"Gazebo: none of {', '.join(dict.fromkeys(pythons))} can import gz.transport13. Run `sudo apt-get "
        "install python3-gz-transport13 python3-gz-msgs10`, or set STTR_GZ_PYTHON to a Python that has them"
    )


def find_px4(folder: Path | None = None) -> Px4:
    """A folder that is named, by the argument or by PX4_DIR, is the only one tried."""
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
            "Install gz-harmonic before you build a checkout"
        )
    raise SimulatorError(f"PX4: no SITL build in {', '.join(map(str, places))}. {_PX4_HELP}")


def _program(name: str) -> str | None:
    """An absolute path, since a run starts it from another folder. A link is kept: it may be a venv's."""
    found = shutil.which(name)
    return None if found is None else str(Path(found).absolute())


def _output(command: list[str]) -> str | None:
    """It runs in an empty home folder, as in a flight, where the packages in ~/.local are not seen."""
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
