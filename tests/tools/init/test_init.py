import json

import jsonschema
import pytest
from ruamel.yaml import YAML

import sttr_sitl
from sttr_sitl.sim.builtin.gl import INSTALL_GL
from sttr_sitl.tools.init.starter import write_starter
from tests.paths import ROOT
from tests.project.commands import call


def test_init_then_pytest_passes_in_an_empty_folder(tmp_path):
    call(tmp_path, "sttr-sitl", "init")
    assert "1 passed" in call(tmp_path, "pytest", "--sitl-out", "runs")
    (folder,) = (tmp_path / "runs").iterdir()
    assert sttr_sitl.read_summary(folder).passed


def test_the_workflow_fits_githubs_schema(tmp_path):
    write_starter(tmp_path)
    workflow = tmp_path / ".github" / "workflows" / "sitl.yml"
    validate = "check-jsonschema", "--builtin-schema", "vendor.github-workflows", workflow
    call(tmp_path, *validate)
    workflow.write_text(workflow.read_text().replace("runs-on", "runs_on"))
    call(tmp_path, *validate, status=1)


def test_every_place_installs_the_same_opengl():
    packages = INSTALL_GL.partition(" install ")[2]
    for name in ("Makefile", "sitl/templates/workflow.yml", "docs/install.md"):
        assert packages in (ROOT / name).read_text()


def test_the_scenario_fits_its_schema_also_with_the_faults_switched_on(tmp_path):
    write_starter(tmp_path)
    path = tmp_path / "scenarios" / "follow.yaml"
    path.write_text(text := path.read_text().replace("# faults:", "faults:").replace("#   - {", "  - {"))
    schema = path.with_name(text.splitlines()[0].partition("$schema=")[2])
    jsonschema.validate(YAML(typ="safe").load(text), json.loads(schema.read_text()))
    assert len(sttr_sitl.load_scenario(path).faults) == 2


def test_one_file_in_the_way_stops_all_writing(tmp_path):
    (mine := tmp_path / "tests" / "test_follow.py").parent.mkdir()
    mine.write_text("mine")
    with pytest.raises(sttr_sitl.InputError, match=r"test_follow\.py: already there"):
        write_starter(tmp_path)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [mine]
    assert mine.read_text() == "mine"


def test_a_folder_that_cannot_be_made_leaves_no_files(tmp_path):
    (tmp_path / ".github").write_text("a file")
    with pytest.raises(sttr_sitl.InputError, match="cannot write here"):
        write_starter(tmp_path)
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == [".github"]
