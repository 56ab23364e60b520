"""The page of figures says what the stored results hold, and flatters none of them."""

import json

import pytest
import typer

from scripts import benchmark_gazebo
from scripts.figures import page
from scripts.figures.__main__ import main
from scripts.figures.measurements import Flight
from scripts.figures.series import all_series
from sttr_sitl.scenario.load import load_scenario
from tests.paths import ROOT

RESULTS = ROOT / "scripts" / "figures" / "results.jsonl"
GOOD = {
    "seed": 1,
    "passed": True,
    "failures": [],
    "causes": [],
    "on_target_fraction": 0.9,
    "wrong_target_fraction": 0.01,
    "tracked_fraction": 0.9,
    "min_flight_separation_m": 3.0,
    "min_obstacle_distance_m": 0.5,
    "min_fence_distance_m": 0.0,
    "landing_error_m": 5.0,
}


def test_the_committed_page_is_what_the_committed_results_give(tmp_path):
    with pytest.raises(typer.Exit) as ended:
        main(only=["nothing"], results=RESULTS, page=tmp_path / "page.md")
    assert ended.value.exit_code == 0
    assert (tmp_path / "page.md").read_bytes() == (ROOT / "docs" / "figures.md").read_bytes()


def test_every_series_of_flights_has_a_scenario_that_loads():
    for first, *_ in all_series(None).values():
        if isinstance(first, Flight):
            assert load_scenario(first.scenario, {**first.overrides, "seed": first.seed}).seed >= 1000


def test_each_stored_flight_has_the_seed_that_its_series_gives_it():
    series = all_series(None)
    checked = 0
    for name, result in map(json.loads, RESULTS.read_text(encoding="utf-8").splitlines()):
        row, _, index = name.rpartition("/")
        if row in series and "seed" in result:
            assert series[row][int(index)].seed == result["seed"], name
            checked += 1
    assert checked > 100


@pytest.mark.parametrize(
    ("counts", "metric", "worse"),
    [
        (page.follows, "on_target_fraction", 0.899),
        (page.follows, "wrong_target_fraction", 0.011),
        (page.is_safe, "min_flight_separation_m", 2.99),
        (page.is_safe, "min_obstacle_distance_m", 0.49),
        (page.is_safe, "min_fence_distance_m", -0.01),
        (page.is_safe, "landing_error_m", 5.01),
    ],
)
def test_a_flight_just_past_a_limit_or_without_its_metric_does_not_count(counts, metric, worse):
    assert counts(GOOD)
    assert not counts(GOOD | {metric: worse})
    assert not counts(GOOD | {metric: None})


def test_a_table_names_each_failure_and_each_row_that_was_not_flown():
    failed = GOOD | {
        "seed": 7,
        "passed": False,
        "tracked_fraction": 0.2,
        "failures": ["tracked_fraction is 0.2, and must be at least 0.9"],
        "causes": ["It was dark."],
    }
    rows = {"Night": [GOOD, failed, GOOD | {"tracked_fraction": 1.0}], "Fog": []}
    assert page.table("Flight", rows, ["Pass", "Tracked"]).splitlines()[2:] == [
        "| Night | 2 of 3 | 0.90 (0.20 to 1.00) |",
        "",
        "- Night, seed 7: tracked_fraction is 0.2. It was dark.",
        "- Fog: this has not been measured.",
    ]


def test_paths_are_compared_by_vehicle_and_by_the_time_since_take_off(tmp_path):
    for name, rows in {
        "early": ["7.1,obs0,0,0,0", "7.1,obs1,9,0,0", "7.2,obs0,0,0,1", "7.3,obs0,0,0,2"],
        "late": ["7.4,obs1,9,0,2", "7.4,obs0,3,4,0", "7.5,obs0,0,0,1"],
    }.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "vehicles.csv").write_text("\n".join(["t,vehicle,px,py,pz", *rows]))
    assert sorted(benchmark_gazebo.distances_m(tmp_path / "early", tmp_path / "late")) == [0, 2, 5]
