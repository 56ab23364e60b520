import json

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

import sttr_sitl
from scripts.generate_reference import generated
from sttr_sitl.config.settings import flatten
from sttr_sitl.scenario.load import dump_scenario, shipped_scenarios
from tests.paths import ROOT
from tests.project.commands import call

PUBLISHED = ROOT / "sitl" / "scenario.schema.json"


def fits(text):
    return Draft202012Validator(json.loads(PUBLISHED.read_text())).is_valid(YAML(typ="safe").load(text))


def test_generated_files_are_current():
    stale = [path.name for path, text in generated().items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run `make reference`"


def test_the_command_prints_a_valid_schema(tmp_path):
    schema = json.loads(call(tmp_path, "sttr-sitl", "schema"))
    Draft202012Validator.check_schema(schema)
    assert schema["$defs"]["NetworkSettings"]["properties"]["loss"]["maximum"] == 1


def test_the_reference_has_every_key():
    page = generated()[ROOT / "docs" / "scenario-reference.md"]
    assert [key for key in flatten(sttr_sitl.load_scenario()) if f"| `{key}` |" not in page] == []


@pytest.mark.parametrize("name", shipped_scenarios())
def test_shipped_scenarios_fit(name):
    assert fits(shipped_scenarios()[name].read_text())
    assert fits(dump_scenario(sttr_sitl.load_scenario(name)))


@pytest.mark.parametrize(
    "text",
    [
        "network: {los: 0.1}",
        "network: {loss: 2}",
        "camera: {mount: tripod}",
        "faults: [{kind: wind, angle_deg: 3}]",
        "faults: [{start_s: 3}]",
    ],
)
def test_the_schema_refuses_what_the_reader_refuses(text, tmp_path):
    (path := tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(sttr_sitl.InputError):
        sttr_sitl.load_scenario(path)
    assert not fits(text)


def test_the_reference_lists_the_values_of_an_enum():
    (page,) = (text for path, text in generated().items() if path.name == "scenario-reference.md")
    assert "| `camera.mount` | `fixed`, `gimbal` |" in page
