"""The scenarios, plug-ins and Python names of earlier releases still work, unchanged."""

import importlib
import json
import shlex
import sys

import pytest
from ruamel.yaml import YAML

import sttr_sitl
from tests.release.files import RELEASE_2, RELEASE_3, RELEASE_4, each_release, keys_of

LOADED = [
    pytest.param(files, then, id=f"{release.name}-{then['name']}")
    for release, files in ((RELEASE_2, RELEASE_2), (RELEASE_3, RELEASE_3), (RELEASE_4, RELEASE_3))
    for then in map(json.loads, (release / "scenarios.jsonl").read_text().splitlines())
]
PUBLIC = """Array Controller Detection Detector Estimate Estimator EstimatorSettings Finding Forecast
GateResult Image InputError PerceptionSettings PursuitSettings Scenario SimulatorError Situation
Summary Views check estimate load_scenario read_summary replay run
MIN_OBSERVABILITY Options observability transition triangulate"""


@pytest.mark.parametrize(("release", "then"), LOADED)
def test_a_scenario_keeps_every_setting(release, then):
    now = sttr_sitl.load_scenario(release / "scenarios" / f"{then['name']}.yaml")
    assert keys_of(then, now.model_dump(mode="json")) == then


def test_a_scenario_with_a_site_keeps_every_setting():
    then = YAML(typ="safe").load(RELEASE_4 / "run-sortie" / "scenario.yaml")
    now = sttr_sitl.load_scenario(RELEASE_4 / "sortie.yaml")
    assert keys_of(then, now.model_dump(mode="json")) == then


def test_every_public_name_is_still_there():
    assert [name for name in PUBLIC.split() if not hasattr(sttr_sitl, name)] == []


@each_release
@pytest.mark.parametrize(
    ("module", "settings"),
    [
        ("my_estimator", ["perception.kind=synthetic", "target.speed_m_s=3"]),
        ("my_controller", ["perception.kind=synthetic", "target.speed_m_s=3"]),
        ("my_detector", ["observers.count=2"]),
    ],
)
def test_a_plugin_flies_by_its_own_command(release, module, settings, cli, tmp_path, monkeypatch, request):
    """It is imported without the `examples.` of its command, which names today's examples here."""
    monkeypatch.syspath_prepend(release / "examples")
    monkeypatch.delitem(sys.modules, module, raising=False)
    request.addfinalizer(lambda: sys.modules.pop(module, None))
    command = importlib.import_module(module).__doc__.partition("\n\n")[2].replace("examples.", "")
    changes = [f"--set={setting}" for setting in ("duration_s=2", *settings)]
    status, printed = cli(*shlex.split(command.replace("\\\n", " "))[1:], *changes, "--out", tmp_path)
    assert status == 0, printed
    assert f"{module}:" in (tmp_path / "scenario.yaml").read_text()
