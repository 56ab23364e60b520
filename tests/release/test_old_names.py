"""The import paths that earlier releases' manuals and examples name give today's objects."""

import importlib
import subprocess
import sys

import pytest

import sttr_sitl
from sttr_sitl.autonomy.estimation.registry import estimator_class

NAMED = """estimation.estimator:Estimator estimation.observability:observability
estimation.observability:triangulate estimation.trust:MIN_OBSERVABILITY estimation.views:Views
stamped:Array"""


@pytest.mark.parametrize("path", NAMED.split())
def test_an_old_path_gives_the_public_object(path):
    module, name = path.split(":")
    assert getattr(importlib.import_module(f"sttr_sitl.{module}"), name) is getattr(sttr_sitl, name)


def test_an_old_path_works_as_a_programs_first_import():
    program = (
        "import sttr_sitl.estimation.estimator, sttr_sitl;"
        "from sttr_sitl.estimation import views;"
        "from sttr_sitl.estimation.stt_r import SttR;"
        "assert issubclass(SttR, sttr_sitl.estimation.estimator.Estimator) and views.Views is sttr_sitl.Views"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_a_module_that_never_was_is_still_missing():
    with pytest.raises(ModuleNotFoundError, match=r"sttr_sitl\.estimation\.nothing"):
        importlib.import_module("sttr_sitl.estimation.nothing")


@pytest.mark.parametrize("name", ["stt_r:SttR", "stt:Stt", "ckf:Ckf", "cikf:Cikf", "cmkf:Cmkf"])
def test_a_stored_scenario_can_name_a_shipped_estimator_by_its_old_path(name):
    shipped = name.split(":")[0].replace("_", "-")
    assert estimator_class(f"sttr_sitl.estimation.{name}") is estimator_class(shipped)
