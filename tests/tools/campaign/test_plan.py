import re
import subprocess
from collections import Counter
from pathlib import Path
from statistics import NormalDist

import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.scenario.load import dump_scenario, load_scenario
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.tools.campaign.job import pack
from sttr_sitl.tools.campaign.plan import refuse_idle_keys, scenario_of
from tests.tools.campaign.kit import job_of, plan_of

GRID, DRAWS = (
    ["estimator.name=stt,stt-r"],
    ["network.loss=uniform(0,0.4)", "target.speed_m_s=normal(5,1,2,8)"],
)
TRACK = ["target.path=track", "target.file=flight.csv"]
LATE_WIND = ["faults=[{kind: wind, start_s: 90}]"]


def test_a_run_does_not_depend_on_how_many_there_are():
    few, many = plan_of(3, GRID, DRAWS), plan_of(40, GRID, DRAWS)
    assert [few.run(index) for index in range(6)] == [many.run(index) for index in range(6)]


def test_estimators_fly_the_same_draws():
    plan = plan_of(4, GRID, DRAWS)
    first, second = ([plan.run(index) for index in plan.indices(cell)] for cell in (0, 1))
    assert [run.seed for run in first] == [run.seed for run in second] == [0, 1, 2, 3]
    assert [run.settings | {"estimator.name": "stt-r"} for run in first] == [run.settings for run in second]


def test_another_seed_shares_no_seed_and_no_draw():
    one, other = (plan_of(8, draws=DRAWS, settings={"seed": seed}) for seed in (0, 1))
    assert not {one.run(i).seed for i in range(8)} & {other.run(i).seed for i in range(8)}
    assert not set(one.drawn["network.loss"]) & set(other.drawn["network.loss"])


@pytest.mark.parametrize(
    ("draw", "stratum"),
    [
        ("network.loss=uniform(0.2,1)", lambda value: int((value - 0.2) * 10)),
        ("network.latency_s=loguniform(0.125,32)", lambda value: int(value * 8).bit_length()),
        ("target.speed_m_s=normal(10,2)", lambda value: int(NormalDist(10, 2).cdf(value) * 8)),
        ("network.loss=normal(0,0.1,0,1)", lambda value: int(NormalDist(0, 0.1).cdf(value) * 16)),
        ("network.queue=uniform(1,8)", lambda value: value),
        ("name=choice(a,b,c,d,e,f,g,h)", lambda value: value),
    ],
)
def test_sixteen_draws_put_two_in_each_eighth_of_the_distribution(draw, stratum):
    (values,) = plan_of(16, draws=[draw]).drawn.values()
    assert list(Counter(map(stratum, values)).values()) == [2] * 8


def test_a_section_and_a_key_in_it_may_both_vary_if_both_take_effect():
    grids = ["network.loss=0.25", "network={latency_s: 0.5}", "faults=[{kind: wind}]", "faults.0.end_s=3"]
    (flown,) = plan_of(1, grids).samples
    assert (flown.network.loss, flown.network.latency_s, flown.faults[0].end_s) == (0.25, 0.5, 3)


def test_an_apostrophe_in_a_word_quotes_nothing():
    assert plan_of(1, ["name=Bo's,'a, b',Al's"]).grids[0].values == ("Bo's", "a, b", "Al's")


def test_the_command_gives_the_same_scenario_through_a_real_shell(tmp_path):
    folder = tmp_path / "it's a $folder"
    folder.mkdir()
    grids = ["""name="a, $(b) `c` 'd'","null",2024,ü""", "target.size_m=[20,10]", "network.range_m=null"]
    plan = plan_of(1, [*grids, "camera.calibration=my lens.yaml"], ["network.loss=loguniform(1e-7,1e-5)"])
    (folder / "scenario.yaml").write_text(dump_scenario(plan.scenario))
    for index, name in enumerate(["a, $(b) `c` 'd'", "null", "2024", "ü"]):
        echo = plan.command(index, folder).replace("sttr-sitl run", r"printf '%s\n'", 1)
        words = subprocess.run(echo, shell=True, capture_output=True, encoding="utf-8").stdout.splitlines()
        again = load_scenario(Path(words[0]), [*words[4:-2:2], f"seed={words[-1]}"])
        assert again == scenario_of(plan.run(index), plan.scenario)
        assert (again.name, again.camera.calibration) == (name, Path.cwd() / "my lens.yaml")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"runs": 0}, "--runs: should be from 1 to 100000"),
        ({"runs": 10**12, "grids": GRID}, "from 1 to 50000"),
        ({"grids": [f"{key}=1,2,3,4,5,6,7,8,9,10" for key in "abcdefghijkl"]}, "limit of 1000"),
        ({"grids": ["network.los=0,1"]}, "Did you mean network.loss"),
        ({"grids": ["network.loss=0,2"]}, "run 1 (network.loss=2)"),
        ({"grids": ["network.loss=0,,1"]}, "a value is empty"),
        ({"grids": ["network.loss=0,0"]}, "listed twice"),
        ({"grids": ["network.loss"]}, "write KEY=A,B"),
        ({"grids": ["seed=1,2"]}, "Use --runs and --seed"),
        ({"grids": ["estimator.name=stt,kalman"]}, "'kalman' is unknown"),
        ({"grids": ["network.loss=0,1"], "draws": DRAWS}, "network.loss is varied twice"),
        ({"grids": ["network.loss=0,1", "network={loss: 0.5},{}"]}, "the values of network set it too"),
        ({"grids": ["faults.0.end_s=1,2"], "draws": ["faults=choice([])"]}, "faults.0.end_s is varied twice"),
        ({"runs": 8, "draws": ["network.loss=normal(0,1)"]}, "greater than or equal to 0"),
        ({"draws": ["network.loss=beta(1,2)"]}, "is no distribution"),
        ({"draws": ["network.loss=uniform(1,0)"]}, "LOW below HIGH"),
        ({"draws": ["network.loss=loguniform(0,1)"]}, "both above 0"),
        ({"draws": ["network.loss=uniform(0,nan)"]}, "'nan' is not a usable number"),
        ({"search": "network.loss=0.5"}, "EASY..HARD"),
        ({"search": "network.loss=0..2"}, "less than or equal to 1"),
        ({"grids": ["camera.calibration=missing.yaml"]}, "missing.yaml: no such file"),
    ],
)
def test_bad_plans_are_refused_before_anything_flies(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        job_of(plan_of(**{"runs": 1} | arguments))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grids": ["target.height_m=5,20"], "settings": TRACK}, "--grid: varying target.height_m changes"),
        ({"grids": ["target.size_m.0=5,20"], "settings": TRACK}, "because target.path is track"),
        ({"grids": ["target={speed_m_s: 2},{speed_m_s: 4}"], "settings": TRACK}, "varying target.speed_m_s"),
        ({"draws": ["perception.synthetic.miss=uniform(0,1)"]}, "--draw: varying perception.synthetic.miss"),
        ({"search": "estimator.process_noise_scale=1..9"}, "--search: varying estimator.process_noise_scale"),
        ({"search": "faults.0.speed_m_s=0..9", "settings": LATE_WIND}, "it starts at 90 s"),
    ],
)
def test_a_key_that_acts_in_no_run_cannot_be_varied(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        refuse_idle_keys(plan_of(2, **arguments))


def test_a_key_that_acts_in_some_runs_may_be_varied_and_each_warning_comes_once():
    grids = ["estimator.name=stt,ckf", "estimator.forgetting=0.3,0.5"]
    plan = plan_of(8, grids, ["faults.0.start_s=uniform(0,60)"], settings=[*LATE_WIND, "network.queue=1"])
    refuse_idle_keys(plan)
    always, *sometimes = sorted(plan.warnings, key=lambda warning: warning.startswith("In some runs"))
    assert always.startswith("network.queue has no effect") and len(sometimes) == 2
    assert any("run 2 (estimator.name=ckf" in each and "forgetting has no" in each for each in sometimes)
    assert any("faults.0 (wind) never fires" in each for each in sometimes)


def test_a_job_keeps_which_keys_were_chosen():
    job = pack(load_scenario(overrides=["camera.width=640"]), [], "builtin")
    assert Scenario.model_validate_json(job.scenario).camera.model_fields_set == {"width"}
