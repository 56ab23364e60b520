import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

import sttr_sitl
from tests.paths import ROOT
from tests.project.commands import call

SCENARIO = "duration_s: 1\nperception: {kind: synthetic}\ntarget: {height_m: 3}\n"
USERS_TESTS = """
import pytest

@pytest.mark.parametrize("limit", [0.001], ids=["../too tight"])
def test_gate(fly, limit):
    fly("short.yaml", overrides={"gates.position_rmse_m": limit})

def test_expected_failure(fly):
    summary = fly("short.yaml", must_pass=False, overrides=[
        "gates.min_separation_m=50", "pursuit.controller=my_controller:Carousel"])
    assert [gate.metric for gate in summary.failed_gates] == ["min_separation_m"]

def test_typo(fly):
    fly("short.yaml", overrides={"network.los": 0.1})
"""


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """A user's project after one run of pytest: its folder, and each test's failure or None."""
    folder = tmp_path_factory.mktemp("project")
    (folder / "tests").mkdir()
    (folder / "tests" / "short.yaml").write_text(SCENARIO)
    (folder / "tests" / "test_mine.py").write_text(USERS_TESTS)
    shutil.copy(ROOT / "examples" / "my_controller.py", folder)
    call(folder, "pytest", "--sitl-out=runs", "--junit-xml=results.xml", status=1)
    cases = ElementTree.parse(folder / "results.xml").iter("testcase")
    return folder, {case.get("name").partition("[")[0]: case.findtext("failure") for case in cases}


def test_a_failure_shows_the_gate_the_figure_and_the_report(session):
    folder, failures = session
    figure = re.search(r"position_rmse_m is ([\d.]+), and must be at most 0\.001", failures["test_gate"])[1]
    report = Path(re.search(r"Report: (.*)", failures["test_gate"])[1])
    assert report.is_file() and report.resolve().parent.parent == folder / "runs"
    flown = sttr_sitl.read_summary(report.parent).metrics["position_rmse_m"]
    assert float(figure) == pytest.approx(flown, rel=1e-3)


def test_a_test_can_judge_for_itself_with_a_plugin_from_its_folder(session):
    assert session[1]["test_expected_failure"] is None


def test_bad_input_is_one_line_and_leaves_no_folder(session):
    folder, failures = session
    assert "Did you mean network.loss?" in failures["test_typo"] and "\n" not in failures["test_typo"].strip()
    assert len(list((folder / "runs").iterdir())) == 2
