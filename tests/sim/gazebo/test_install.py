"""Finding the stack, among stand-ins that are laid out as the real packages are."""

import re
import sys
import sysconfig
from pathlib import Path

import pytest

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.sim.gazebo import install
from sttr_sitl.sim.gazebo.install import find_gazebo, find_px4
from sttr_sitl.tools.doctor import examine

BASE_PYTHON = Path(sys.executable).resolve()
"""Outside the virtual environment, so that it reads the user's own packages."""


def write(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


def lay_out_px4(root, bridge=True, library=""):
    write(root / "bin/px4", f"\0libc.so.6\0{library}\0")
    write(root / "etc/init.d-posix/airframes/4001_gz_x500")
    if bridge:
        (root / "bin/px4-gz_bridge").symlink_to("px4")


def lay_out_bindings(site, text="", transport=13, messages=10):
    for name in ("__init__.py", f"transport{transport}.py", f"msgs{messages}/image_pb2.py"):
        write(site / "gz" / name, text)


@pytest.fixture
def user_site(tmp_path, monkeypatch):
    """Harmonic and a later Gazebo are on the PATH. Returns where `pip install --user` would put packages."""
    write(tmp_path / "bin/gz", "#!/bin/sh\necho 9.1.0; echo 8.14.0")
    monkeypatch.chdir(tmp_path)
    for name in ("PYTHONPATH", "PYTHONUSERBASE", "PYTHONNOUSERSITE"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {"PATH": "bin", "HOME": tmp_path, "STTR_GZ_PYTHON": BASE_PYTHON}.items():
        monkeypatch.setenv(name, str(value))
    return Path(sysconfig.get_path("purelib", "posix_user", {"userbase": tmp_path / ".local"}))


@pytest.mark.parametrize("inside", ["", "build/px4_sitl_default"])
def test_px4_is_found_as_a_package_or_a_checkout(tmp_path, inside):
    with pytest.raises(SimulatorError, match="--px4 or PX4_DIR"):
        find_px4(tmp_path)
    lay_out_px4(tmp_path / inside)
    assert find_px4(tmp_path).binary == tmp_path / inside / "bin/px4"


def test_a_px4_built_without_gazebo_is_refused_and_hides_no_other(tmp_path, monkeypatch):
    lay_out_px4(tmp_path / "sih", bridge=False)
    with pytest.raises(SimulatorError, match="sih was built without Gazebo"):
        find_px4(tmp_path / "sih")
    lay_out_px4(tmp_path / "checkout")
    monkeypatch.delenv("PX4_DIR", raising=False)
    monkeypatch.setattr(install, "_PX4_PLACES", (tmp_path / "sih", tmp_path / "checkout"))
    assert find_px4().etc == tmp_path / "checkout/etc"


def test_relative_paths_are_made_absolute(tmp_path, monkeypatch, user_site):
    lay_out_bindings(tmp_path / "site")
    (tmp_path / "python").symlink_to(BASE_PYTHON)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    monkeypatch.setenv("STTR_GZ_PYTHON", "./python")
    assert find_gazebo() == install.Gazebo(str(tmp_path / "bin/gz"), "8.14.0", str(tmp_path / "python"))


def test_packages_that_a_flight_does_not_see_cannot_break_the_bindings(tmp_path, monkeypatch, user_site):
    lay_out_bindings(tmp_path / "site", "import os; assert 'WRONG_PROTOBUF' not in os.environ")
    write(user_site / "usercustomize.py", "import os; os.environ['WRONG_PROTOBUF'] = '1'")
    write(tmp_path / "gz.py")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    assert find_gazebo().python == str(BASE_PYTHON)


@pytest.mark.parametrize(
    ("library", "version"),
    [("libgz-transport13.so.13", "8.14.0"), ("libgz-transport14.so.14", "9.1.0"), ("", "9.1.0")],
)
def test_the_release_that_px4_was_built_for_is_used(tmp_path, monkeypatch, user_site, library, version):
    lay_out_bindings(tmp_path / "site")
    lay_out_bindings(tmp_path / "site", transport=14, messages=11)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    lay_out_px4(tmp_path / "px4", library=library)
    assert find_gazebo(find_px4(tmp_path / "px4")).version == version


@pytest.mark.parametrize(
    ("library", "complaint"),
    [
        ("libgz-transport.so.15", r"built for Jetty \(gz-sim 10\), but .* has only Ionic and Harmonic"),
        ("libgz-transport12.so.12", "built for gz-transport 12"),
    ],
)
def test_doctor_names_a_px4_built_for_another_release(tmp_path, user_site, library, complaint):
    lay_out_px4(tmp_path / "px4", library=library)
    finding = next(each for each in examine("gazebo", tmp_path / "px4") if each.topic == "gazebo")
    assert finding.status == "problem" and re.search(complaint, finding.evidence)
