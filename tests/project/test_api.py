import csv
import sys
import tomllib

import numpy as np
import pytest

import sttr_sitl
from tests.paths import ROOT
from tests.project.commands import call


def test_importing_loads_nothing_heavy(tmp_path):
    program = "import sys, sttr_sitl, sttr_sitl.pytest_plugin; print(*sys.modules)"
    assert not {"numpy", "pydantic", "cv2"} & set(call(tmp_path, sys.executable, "-c", program).split())


def test_every_public_name_resolves_and_is_documented():
    page = (ROOT / "docs" / "api.md").read_text()
    assert sorted(name for names in sttr_sitl._HOMES.values() for name in names) == sorted(sttr_sitl.__all__)
    for name in sttr_sitl.__all__:
        assert getattr(sttr_sitl, name) is not None and f"`{name}" in page
    assert not hasattr(sttr_sitl, "fly_away")


def test_overrides_leave_the_given_scenario_alone():
    first = sttr_sitl.load_scenario("figure-eight", {"seed": 4})
    second = sttr_sitl.load_scenario(first, ["observers.count=5"])
    assert (first.observers.count, second.observers.count, second.seed) == (3, 5, 4)


def test_estimate_finds_a_still_target(tmp_path):
    target, cameras = np.array([3.0, 4, 10]), {"a": np.array([13.0, 4, 10]), "b": np.array([3.0, -6, 10])}
    with (log := tmp_path / "log.csv").open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow("t observer px py pz vx vy vz gx gy gz hx hy hz".split())  # noqa: SIM905
        for step in range(30):
            for name, place in cameras.items():
                rows.writerow([step / 10, name, *place, 0, 0, 0, *(target - place) / 10, 0, 0, 0])
    estimates = sttr_sitl.estimate(log, overrides={"estimator.name": "ckf"})
    assert list(estimates) == ["a", "b"]
    assert estimates["b"][-1].position == pytest.approx(target, abs=0.01)


def test_a_missing_scenario_writes_nothing(tmp_path):
    with pytest.raises(sttr_sitl.InputError, match="Did you mean figure-eight"):
        sttr_sitl.run("figure-8", tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_the_command_gives_the_projects_version(cli):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert cli("--version") == (0, f"sttr-sitl {version}\n")
