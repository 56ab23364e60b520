"""What `check` finds along the whole flight, from take-off to landing, by its geometry."""

import math
import re

import pytest

import sttr_sitl
from sttr_sitl.runner.run import fly
from sttr_sitl.tools.check import evidence
from sttr_sitl.tools.check.course import Course
from sttr_sitl.tools.check.endurance import battery
from sttr_sitl.tools.check.site import obstacles
from tests.sim.gazebo.user_files import write_files

NORTHWARD = {
    "duration_s": 100,
    "world.scenery": "open",
    "safety.fence_m": 400,
    "target": {"path": "route", "speed_m_s": 3, "route": [{"place_m": (0, 0)}, {"place_m": (0, 280)}]},
}
"""The target flies at 10 m. obs0 flies 9.8 m east of it, and 2.1 m higher."""
FAR_PADS = {"observers.pads_m": [(10, -60), (0, -60), (-10, -60)]}


class Seen(BaseException):
    """Ends a flight that has shown what it was flown for."""


def course(**settings):
    return Course(sttr_sitl.load_scenario(overrides=NORTHWARD | settings))


def among(*places, top_m=20, **settings):
    masts = [{"kind": "mast", "centre_m": place, "radius_m": 1, "top_m": top_m} for place in places]
    (finding,) = obstacles(course(**{"world.obstacles": masts}, **settings))
    return finding


def test_the_course_of_a_fast_target_has_the_wider_formation_that_will_be_flown():
    fast = course(target=NORTHWARD["target"] | {"speed_m_s": 7.5})
    distances_m = ((fast.places[:, 0] - fast.path) ** 2).sum(axis=1) ** 0.5
    assert (distances_m[0], distances_m.max(), distances_m[-1]) == pytest.approx((10, 12, 10), abs=0.2)


def test_it_names_the_obstacle_that_the_target_runs_into_and_says_when():
    finding = among((50, 50), (0, 241), **{"safety.map": "surveyed"})
    assert finding.status == "problem"
    assert finding.evidence.startswith(
        "The target runs into the mast at (0, 241), world.obstacles.1, at 81 s."
    )
    assert among((0, 241), top_m=5).status == "ok"


def test_a_near_pass_is_a_problem_on_the_side_to_which_the_seeds_gps_error_carries_the_target(tmp_path):
    settings = {"safety.map": "surveyed", "sensors.profile": "gps", "duration_s": 3, "seed": 4}
    flown = sttr_sitl.load_scenario(overrides=NORTHWARD | settings | {"perception.kind": "synthetic"})
    easts = []

    def watch(step):
        if step.phase == "pursuit":
            easts.append(step.truth["target"].position[0])
            raise Seen

    with pytest.raises(Seen):
        fly(flown, "builtin", tmp_path, record=False, one_process=True, on_step=watch)
    side = math.copysign(1, easts[0])
    finding = among((3 * side, 5), **settings)
    assert finding.status == "problem" and "passes 2.0 m from the mast" in finding.evidence
    assert among((-3 * side, 5), **settings).status == "warning"
    assert among((3 * side, 5), **settings | {"sensors.profile": "ideal"}).status == "ok"


def test_an_obstacle_in_the_formations_way_is_a_problem_unless_it_is_on_the_map():
    finding = among((10, 200))
    assert finding.status == "problem" and finding.evidence.startswith("obs0 runs into the mast at (10, 200)")
    assert "safety.map" in finding.advice
    assert among((10, 200), **{"safety.map": "surveyed"}).status == "ok"


@pytest.mark.parametrize(
    ("place", "top_m", "settings", "stage"),
    [
        ((10, -52), 50, FAR_PADS, "on its way out"),
        ((10, 280), 4, {}, "as it lands"),
    ],
)
def test_the_take_off_and_the_landing_count_too(place, top_m, settings, stage):
    finding = among(place, top_m=top_m, **settings)
    assert finding.status == "problem" and re.match(f"obs0 .*{stage}", finding.evidence)


def test_the_way_home_counts_only_in_a_return():
    corner = {"target.route": [{"place_m": place} for place in [(0, 0), (0, 120), (120, 120)]]}
    assert among((70, 60), top_m=60, **corner).status == "ok"
    finding = among((70, 60), top_m=60, **corner, **{"mission.end": "return"})
    assert finding.status == "problem" and "on its way home" in finding.evidence


def test_the_scenerys_own_trees_are_in_the_way_of_a_low_flight_and_not_of_a_high_one():
    low = {"world.scenery": "park", "target.route": [{"place_m": (0, 0)}, {"place_m": (0, 140)}]}
    (finding,) = obstacles(course(**low, **{"target.height_m": 4}))
    assert finding.status == "problem" and re.search("a tree near .* in world.scenery", finding.evidence)
    high = {
        "target.route": [{"place_m": place} for place in [(0, 0), (0, 140), (0, 0)]],
        "target.height_m": 30,
    }
    assert obstacles(course(**low | high))[0].status == "ok"


@pytest.mark.parametrize("name", ["sortie", "figure-eight-gps", "indoor-square"])
def test_nothing_is_in_the_way_in_a_shipped_scenario(name):
    assert [each.status for each in obstacles(Course(sttr_sitl.load_scenario(name)))] == ["ok"]


def test_the_battery_must_cover_the_flight_out_the_pursuit_and_the_way_home():
    (short,) = battery(course(**{"observers.endurance_s": 150}))
    needed_s, leaves_s = (
        float(re.search(f"{words} (\\d+) s", short.evidence)[1]) for words in ("of", "about")
    )
    # 100 s of pursuit, and 280 m home at 5 m/s.
    assert short.status == "problem" and 156 < needed_s < 270 and 30 < leaves_s < 80
    advised_s = re.search(r"endurance_s to (\d+)", short.advice)[1]
    assert battery(course(**{"observers.endurance_s": advised_s}))[0].status == "ok"
    assert battery(course()) == []


@pytest.mark.parametrize(
    ("topic", "advice", "settings"),
    [
        ("geofence", "fence_corners_m", {"safety.fence_corners_m": [(-40, -40), (40, -40), (0, 200)]}),
        ("geofence", "ceiling_m", {"target.route.1.height_m": 90}),
        (
            "pace",
            "max_speed_m_s",
            {"target.route.2": {"place_m": (0, -200), "speed_m_s": 19}, "duration_s": 130},
        ),
    ],
)
def test_trouble_late_in_the_path_is_found(monkeypatch, topic, advice, settings):
    monkeypatch.setattr(evidence, "_LONGEST_FORECAST_S", 2.0)
    forecast = sttr_sitl.check(overrides=NORTHWARD | {"target.cue_error_m": 0} | settings)
    (finding,) = (each for each in forecast.problems if each.topic == topic)
    assert advice in finding.advice
    assert "after the first 2 s" in forecast.findings[-1].evidence


def test_it_opens_a_users_world_and_forecasts_the_wall_time(tmp_path, monkeypatch):
    monkeypatch.setenv("GZ_SIM_RESOURCE_PATH", str(tmp_path / "models"))
    shape = "<collision name='c'><geometry><box><size>2 2 30</size></box></geometry></collision>"
    shed = f"<model name='shed'><pose>0 100 15 0 0 0</pose><link name='link'>{shape}</link></model>"
    write_files(tmp_path, [("site.sdf", "<!-- more -->", shed)])
    monkeypatch.setattr(evidence, "_LONGEST_FORECAST_S", 1.0)
    settings = NORTHWARD | {"world.file": tmp_path / "site.sdf"}
    found = {each.topic: each for each in sttr_sitl.check(overrides=settings).findings}
    assert found["obstacles"].evidence.startswith("The target runs into the building at (0, 100)")
    assert re.search(r"takes about \d+ min.* of the work is", found["time"].evidence)
    (tmp_path / "models" / "frame" / "meshes" / "body.obj").unlink()
    with pytest.raises(sttr_sitl.InputError, match=r"body.obj is missing"):
        sttr_sitl.check(overrides=settings | {"target.model": tmp_path / "models" / "frame"})


def test_the_first_part_of_a_long_pursuit_is_not_judged_by_a_poor_cue(monkeypatch):
    monkeypatch.setattr(evidence, "_LONGEST_FORECAST_S", 2.0)
    exact, poor = (sttr_sitl.check(overrides=NORTHWARD | {"target.cue_error_m": m}) for m in (0, 60))
    assert "the search" in poor.findings[-1].evidence
    assert [each.topic for each in poor.problems] == [each.topic for each in exact.problems]
    assert poor.metrics["position_rmse_m"] == pytest.approx(exact.metrics["position_rmse_m"], abs=0.05)
