"""The wheel, in a new environment that holds only what it declares, read-only and without root's powers."""

import json
import os
import sys
import venv
from importlib.metadata import PathDistribution, distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.paths import ROOT
from tests.project.commands import call

# Root without capabilities obeys file permissions like anyone, and can still reach a Python in its home.
UNPRIVILEGED = ("setpriv", "--bounding-set=-all", "--inh-caps=-all") if os.geteuid() == 0 else ()
SHORT = "--set=duration_s=4", "--set=target.speed_m_s=3"


def needed_by(package, extras=(), found=None):
    found = {} if found is None else found
    for requirement in map(Requirement, package.requires or ()):
        if not requirement.marker or any(requirement.marker.evaluate({"extra": e}) for e in ("", *extras)):
            dependency = distribution(requirement.name)
            assert requirement.specifier.contains(dependency.version, prereleases=True), requirement
            if dependency.name not in found or requirement.extras:
                found[dependency.name] = dependency
                needed_by(dependency, requirement.extras, found)
    return found


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment, and the files of its dependencies, which are linked in and not downloaded again."""
    folder = tmp_path_factory.mktemp("wheel")
    call(ROOT, sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder)
    venv.create(environment := folder / "env", symlinks=True)
    pip = sys.executable, "-m", "pip", "--python", environment / "bin" / "python"
    call(folder, *pip, "install", "--no-deps", "--no-index", "--no-compile", *folder.glob("*.whl"))
    (site,) = environment.glob("lib/*/site-packages")
    own = PathDistribution(next(site.glob("sttr_sitl-*.dist-info")))
    files = [file for dependency in needed_by(own).values() for file in dependency.files]
    for top, place in {file.parts[0]: file.dist.locate_file(file.parts[0]) for file in files}.items():
        if top not in ("..", "__pycache__"):
            (site / top).symlink_to(place)
    call(folder, "chmod", "-R", "a-w", environment)
    yield environment, site, [*files, *own.files]
    call(folder, "chmod", "-R", "u+w", environment)


def test_it_carries_every_shipped_file_in_under_a_gigabyte(installed):
    _, site, files = installed
    for top in ("sitl", "worlds", "models", "sttr_sitl"):
        home = site if top == "sttr_sitl" else site / "sttr_sitl" / "data"
        for path in (ROOT / top).rglob("*"):
            if path.is_file() and "__pycache__" not in path.parts:
                assert (home / path.relative_to(ROOT)).is_file()
    assert sum(file.size or 0 for file in files) < 1e9


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this copy is not a git checkout")
def test_an_install_from_a_git_url_has_the_scenarios_and_the_weights(tmp_path):
    options = "--no-deps", "--no-index", "--no-compile", "--no-build-isolation", "--target", tmp_path
    call(tmp_path, sys.executable, "-m", "pip", "install", *options, f"git+{ROOT.as_uri()}")
    where = call(tmp_path, sys.executable, "-c", "import sttr_sitl; print(sttr_sitl.__file__)")
    assert Path(where.strip()).is_relative_to(tmp_path)

    call(tmp_path, sys.executable, "-m", "sttr_sitl", "run", *SHORT, "--light", "--out", "run")

    assert "detector weights" in json.loads((tmp_path / "run" / "summary.json").read_text())["versions"]


def test_it_flies_from_pixels(installed, tmp_path):
    environment, site, _ = installed
    call(tmp_path, *UNPRIVILEGED, "touch", site / "sttr_sitl" / "probe", status=1)
    python, command = (environment / "bin" / name for name in ("python", "sttr-sitl"))
    where = call(tmp_path, python, "-c", "import sttr_sitl; print(sttr_sitl.__file__)")
    assert Path(where.strip()).is_relative_to(site)

    call(tmp_path, *UNPRIVILEGED, command, "run", *SHORT, "--out", "run", HOME=tmp_path)

    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["passed"] and "detector weights" in summary["versions"]
    assert (tmp_path / "run" / "report.html").stat().st_size > 0
