"""Building the lockstep system, with a script for the compiler and empty files for Gazebo."""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.sim.gazebo.install import Gazebo
from sttr_sitl.sim.gazebo.system import built_system
from sttr_sitl.tools import doctor

HARMONIC = ("sim8", "transport13", "sdformat14", "common5", "math7", "msgs10", "plugin2", "utils2")
WRITES_SLOWLY = (
    'for out; do :; done; echo >> "$0.calls"; printf half > "$out"; sleep 0.3; printf %s -done >> "$out"'
)


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.fixture
def prefix(tmp_path, monkeypatch):
    """Harmonic as apt lays it out, in a folder with a space in its name."""
    prefix = tmp_path / "my gazebo"
    for folder in ("bin", "lib/x86_64-linux-gnu", *(f"include/gz/{name}" for name in HARMONIC)):
        (prefix / folder).mkdir(parents=True)
    (prefix / "lib/x86_64-linux-gnu/libgz-sim8.so.8").touch()
    script(prefix / "bin/c++", WRITES_SLOWLY)
    script(prefix / "bin/python3", "true")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("CXX", raising=False)
    return prefix


def build(prefix, python=None):
    return built_system(Gazebo(str(prefix / "bin/gz"), "8.10.0", python or str(prefix / "bin/python3")))


def test_it_is_built_once_for_each_install_of_gazebo(prefix):
    first = build(prefix)
    assert build(prefix) == first and (prefix / "bin/c++.calls").read_text() == "\n"
    os.utime(prefix / "lib/x86_64-linux-gnu/libgz-sim8.so.8", (1, 1))
    assert build(prefix) != first


def test_runs_that_build_at_once_never_see_half_a_library(tmp_path, prefix):
    def built_after(delay_s):
        time.sleep(delay_s)
        return build(prefix).read_text()

    with ThreadPoolExecutor(4) as runs:
        assert set(runs.map(built_after, (0, 0, 0.15, 0.25))) == {"half-done"}
    assert len(list((tmp_path / "cache/sttr-sitl").iterdir())) == 1


def test_a_failed_build_gives_the_compiler_s_error_and_leaves_nothing(tmp_path, prefix):
    script(prefix / "bin/c++", "echo 'In file a.hh' >&2; echo 'b.hh:1: fatal error: no zmq.h' >&2; exit 1")
    with pytest.raises(SimulatorError, match=r"did not compile: b\.hh:1: fatal error: no zmq\.h$"):
        build(prefix)
    assert not list((tmp_path / "cache/sttr-sitl").iterdir())


def test_a_library_that_does_not_load_is_not_kept(tmp_path, prefix):
    with pytest.raises(SimulatorError, match="does not load: OSError"):
        build(prefix, python=sys.executable)
    assert not list((tmp_path / "cache/sttr-sitl").iterdir())


def test_doctor_builds_it_or_says_why_it_cannot(prefix, monkeypatch):
    script(prefix / "bin/gz", "echo 8.10.0")
    monkeypatch.setenv("PATH", f"{prefix / 'bin'}:/usr/bin:/bin")
    monkeypatch.delenv("STTR_GZ_PYTHON", raising=False)
    for slow in ("_packages", "_weights", "_opengl"):
        monkeypatch.setattr(doctor, slow, str)

    def finding():
        return next(each for each in doctor.examine("gazebo", prefix) if each.topic == "lockstep")

    monkeypatch.setenv("CXX", "false")
    assert finding().status == "warning" and "false exited with status 1" in finding().evidence
    monkeypatch.delenv("CXX")
    assert finding().status == "ok" and str(build(prefix)) in finding().evidence


def test_what_is_missing_is_named(tmp_path, prefix, monkeypatch):
    (tmp_path / "cache").write_text("a file")
    with pytest.raises(SimulatorError, match=r"cannot be built: .*cache"):
        build(prefix)
    (prefix / "bin/c++").unlink()
    monkeypatch.setenv("PATH", str(prefix / "bin"))
    with pytest.raises(SimulatorError, match=r"no C\+\+ compiler"):
        build(prefix)
    (prefix / "include/gz/math7").rmdir()
    with pytest.raises(SimulatorError, match=r"headers are not in .*math7"):
        build(prefix)
