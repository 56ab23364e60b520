"""Our own Gazebo system, which makes the world wait for PX4: its C++ source, and how that is built.

It is compiled on first use against the user's Gazebo, and kept in the user's cache folder.
"""

import hashlib
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.drivers.gz.bindings import program
from sttr_sitl.sim.gazebo.install import Gazebo

_SOURCE = Path(__file__).with_name("lockstep.cc")
_FLAGS = ("-std=c++17", "-O1", "-shared", "-fPIC", "-pthread")
_BUILD_LIMIT_S = 900
"""The build takes about half a minute. This allows for a very busy machine."""
_LOAD = "import ctypes, os, sys; ctypes.CDLL(sys.argv[1], os.RTLD_NOW)"
"""A Python program that fails unless every symbol of a library can be found."""
_QUOTED_CHARACTERS = 300
"""As much of a compiler's error as fits in a warning."""


def built_system(gazebo: Gazebo) -> Path:
    """The system's shared library for this Gazebo. Raises SimulatorError, with the cause, if there is none.

    Runs that build at once each work in a folder of their own, and only a whole library gets the final name.
    """
    prefix = Path(gazebo.command).resolve().parent.parent
    headers = _header_folders(gazebo, prefix)
    try:
        gz_sim = _gz_sim_library(gazebo, prefix)
        library = _cache_folder() / f"lockstep-{gazebo.version}-{_fingerprint(gz_sim)}.so"
        if library.is_file():
            return library
        compiler = _compiler(prefix)
        library.parent.mkdir(parents=True, exist_ok=True)
        print(f"Compiling the lockstep system for Gazebo {gazebo.version}, once.", file=sys.stderr)
        with tempfile.TemporaryDirectory(dir=library.parent) as folder:
            built = Path(folder) / library.name
            includes = [f"-I{each}" for each in headers]
            linking: list[str | Path] = [gz_sim, "-Xlinker", f"-rpath={gz_sim.parent}"]
            _run([*compiler, *_FLAGS, *includes, _SOURCE, *linking, "-o", built], "it did not compile")
            _run([gazebo.python, "-c", _LOAD, built], "it compiled, but does not load")
            built.replace(library)
    except OSError as error:
        raise SimulatorError(f"it cannot be built: {error}") from error
    return library


def _cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "sttr-sitl"


def _fingerprint(gz_sim: Path) -> str:
    """A name that changes with our source, and whenever Gazebo is installed anew."""
    installed = gz_sim.stat()
    digest = hashlib.sha256(repr((_FLAGS, gz_sim, installed.st_size, installed.st_mtime_ns)).encode())
    for source in (_SOURCE, *sorted(_SOURCE.parent.glob("*.hh"))):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _header_folders(gazebo: Gazebo, prefix: Path) -> list[Path]:
    """Where the compiler finds Gazebo's headers. Jetty's pkg-config file is broken, so it is not asked."""
    folders = [prefix / "include" / "gz" / name for name in gazebo.release.header_folders]
    for folder in folders:
        if not folder.is_dir():
            raise SimulatorError(f"Gazebo's headers are not in {folder}. Install its development packages")
    return [*folders, prefix / "include"]


def _gz_sim_library(gazebo: Gazebo, prefix: Path) -> Path:
    """The library to link to, which brings in all the others. From Jetty on, its name has no number."""
    major = gazebo.release.sim
    for folder in (prefix / "lib", prefix / "lib64", *sorted(prefix.glob("lib/*-linux-gnu*"))):
        for name in (f"libgz-sim{major}.so.{major}", f"libgz-sim.so.{major}"):
            if (folder / name).is_file():
                return folder / name
    raise SimulatorError(f"there is no libgz-sim {major} under {prefix}")


def _compiler(prefix: Path) -> list[str]:
    """The command in CXX, or else the compiler that was installed with Gazebo, or else one on the PATH."""
    if chosen := os.environ.get("CXX", "").strip():
        try:
            return shlex.split(chosen)
        except ValueError as error:
            raise SimulatorError(f"CXX is not a command: {error}") from None
    for name in (str(prefix / "bin" / "c++"), "c++", "g++", "clang++"):
        if found := program(name):
            return [found]
    raise SimulatorError("there is no C++ compiler. Install g++ with apt, or cxx-compiler from conda-forge")


def _run(command: list[str | Path], failure: str) -> None:
    """Run one stage of the build. If it fails, raise SimulatorError with its first error."""
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_BUILD_LIMIT_S
        )
    except subprocess.TimeoutExpired:
        raise SimulatorError(f"{failure} in {_BUILD_LIMIT_S} s") from None
    if done.returncode != 0:
        errors = (line for line in done.stderr.splitlines() if "error" in line.lower())
        cause = next(errors, f"{command[0]} exited with status {done.returncode}")
        raise SimulatorError(f"{failure}: {cause[-_QUOTED_CHARACTERS:]}")
