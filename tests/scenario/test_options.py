"""A plug-in's own options are read, checked and stored like any other key."""

import json
import sys

import pytest
from jsonschema import Draft202012Validator

import sttr_sitl
from sttr_sitl import InputError, load_scenario
from sttr_sitl.autonomy.pursuit.controllers import make_controller
from sttr_sitl.results.report.page import write_report
from sttr_sitl.scenario.load import dump_scenario, load_resolved
from sttr_sitl.scenario.options import model_with_options
from sttr_sitl.tools.campaign.plan import make_plan, scenario_of
from sttr_sitl.tools.init.schema import scenario_schema

MODULE = """
from pathlib import Path
import sttr_sitl
from sttr_sitl.autonomy.estimation.kalman import Ckf
from sttr_sitl.autonomy.pursuit.controllers import Follow

class Steer(Follow):
    class Options(sttr_sitl.Options):
        gain: float = 1.0
        steps: int = 1
        label: str = ""
        table: Path | None = None
        offset: tuple[float, float] = (0.0, 0.0)

class Bare(Follow):
    class Options:
        "Of a plug-in that had this name for something else."

class Counting(Ckf):
    built = []

    class Options(sttr_sitl.Options):
        window: int = 3

    def __init__(self, settings):
        super().__init__(settings)
        self.built.append(self.Options.of(settings).window)
"""
ALPHA_BETA = "examples.my_estimator:AlphaBeta"
STEER = "pursuit:\n  controller: optional:Steer\n  options:\n"


@pytest.fixture(autouse=True)
def plugin_module(tmp_path, monkeypatch):
    (tmp_path / "optional.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("optional", None)


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / "mine.yaml").write_text(text)
        return path

    return write


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            STEER + "    gian: 2",
            "line 4: pursuit.options.gian: unknown key. Did you mean pursuit.options.gain",
        ),
        (STEER + "    steps: 1\n    gain: true", "line 5: pursuit.options.gain: should be a valid number"),
        (STEER + "    gain: .nan", "line 4: pursuit.options.gain: should be a finite number"),
        ("pursuit:\n  options: 3", "line 2: pursuit.options: should be a valid dictionary"),
        ("pursuit:\n  options: {gain: 2}", "line 2: pursuit.options.gain: unknown key"),
        ("pursuit: {controller: 'optional:Bare', options: {a: 2}}", "line 1: .*takes no options"),
        ("perception:\n  options: {gain: 2}", "line 2: perception.options: `yolo` takes none"),
        (
            "perception:\n  detector: examples.my_detector:DarkSpots\n  options: {contrst: 2}",
            "line 3: .*Did you mean perception.options.contrast",
        ),
        (f"estimator:\n  name: {ALPHA_BETA}\n  options: {{alpha: 2}}", "line 3: .*less than or equal to 1"),
    ],
)
def test_a_mistake_is_placed_and_explained(file, text, message):
    with pytest.raises(InputError, match=f"mine.yaml, {message}"):
        load_scenario(file(text))


def test_values_are_read_as_declared_and_survive_storing(file, tmp_path):
    path = file(STEER + "    gain: 0,5\n    label: 1.10\n    table: table.csv\n    offset: [1, 2]")
    scenario = load_scenario(path, ["pursuit.options.offset.1=5", "pursuit.options.steps=4"])
    table = str(tmp_path / "table.csv")
    assert scenario.pursuit.options == {
        "gain": 0.5,
        "label": "1.10",
        "table": table,
        "offset": [1, 5],
        "steps": 4,
    }
    stored = file(dump_scenario(scenario))
    assert load_resolved(stored) == load_scenario(stored) == scenario
    assert hash(load_resolved(stored).pursuit) == hash(scenario.pursuit)


def test_replacing_a_plugin_drops_only_the_options_given_before(file):
    path = file(f"estimator: {{name: '{ALPHA_BETA}', options: {{alpha: 0.5}}}}")
    assert load_scenario(path, ["estimator.name=ckf"]).estimator.options == {}
    other = ["estimator.options.window=2", "estimator.name=optional:Counting"]
    assert load_scenario(path, other).estimator.options == {"window": 2}
    moved = ["estimator.name=ckf", f"estimator.shadows={ALPHA_BETA}"]
    assert load_scenario(path, moved).estimator.options == {"alpha": 0.5}


def test_options_that_loading_did_not_check_are_checked_before_use():
    scenario = load_scenario(load_scenario(), ["pursuit.controller=optional:Steer", "pursuit.options.gian=2"])
    with pytest.raises(InputError, match=r"Did you mean pursuit\.options\.gain"):
        make_controller(scenario.pursuit)


def test_a_campaign_varies_options(file):
    base = load_scenario(file(STEER + "    gain: 2"))
    plan = make_plan(
        base, "builtin", 4, ["pursuit.options.label=1.10,b"], ["pursuit.options.steps=uniform(1,9)"]
    )
    flown = [scenario_of(plan.run(index), base).pursuit.options for index in range(8)]
    assert {each["label"] for each in flown} == {"1.10", "b"}
    assert all(type(each["steps"]) is int and each["gain"] == 2 for each in flown)
    both = make_plan(base, "builtin", 1, ["pursuit.controller=follow,optional:Steer"])
    assert [each.pursuit.options for each in both.samples] == [{}, {"gain": 2}]
    with pytest.raises(InputError, match=r"Did you mean pursuit\.options\.steps"):
        make_plan(base, "builtin", 1, ["pursuit.options.stps=1,2"])


def test_the_schema_can_hold_a_scenarios_options(file):
    typed = Draft202012Validator(scenario_schema(model_with_options(load_scenario(file(STEER)))))
    good, bad = ({"pursuit": {"options": {key: 2}}} for key in ("gain", "gian"))
    assert typed.is_valid(good) and not typed.is_valid(bad)
    assert Draft202012Validator(json.loads(json.dumps(scenario_schema()))).is_valid(bad)


def test_options_reach_shadows_and_a_stored_run_imports_nothing_untrusted(tmp_path):
    overrides = {
        "duration_s": 1,
        "perception.kind": "synthetic",
        "estimator": {"name": "optional:Counting", "shadows": [ALPHA_BETA, "ckf"]},
        "estimator.options": {"window": 7, "alpha": 0.5},
    }
    sttr_sitl.run("figure-eight", run := tmp_path / "run", overrides=overrides)
    assert sys.modules.pop("optional").Counting.built == [7, 7, 7]
    write_report(run)
    with pytest.raises(InputError, match="--trust"):
        sttr_sitl.replay(run, tmp_path / "refused", overrides=["estimator.options.window=2"])
    sttr_sitl.replay(run, tmp_path / "shipped", overrides=["estimator.name=stt", "estimator.shadows=ckf"])
    assert "optional" not in sys.modules
    sttr_sitl.replay(run, tmp_path / "trusted", overrides=["estimator.options.window=2"], trust=True)
    assert sys.modules["optional"].Counting.built == [2, 2, 2]
