import pytest

from sttr_sitl.autonomy.estimation.registry import SHIPPED
from sttr_sitl.config.layers import parse_keys
from sttr_sitl.config.schema import options_at
from sttr_sitl.scenario import warnings
from sttr_sitl.scenario.load import dump_scenario, load_resolved, load_scenario, shipped_scenarios
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.warnings import scenario_warnings, why_idle
from sttr_sitl.sim.paths import path_warnings

SYNTHETIC = "perception.kind=synthetic"
TRACK = ("target.path=track", "target.file=flight.csv")
MAST = "world.obstacles=[{kind: mast, centre_m: [40, 0], radius_m: 1, top_m: 20}]"
CASES = [
    # The key that is set, what stops it from acting, and what lets it act.
    ("target.height_m=30", TRACK, ()),
    ("target.speed_m_s=3", TRACK, ()),
    ("target.height_swing_m=1", ("target.path=square",), ("target.path=random",)),
    ("target.size_m=[5,5]", ("target.path=hover",), ()),
    ("target.waypoints=[[0,0,5],[9,0,5]]", (), ("target.path=waypoints",)),
    ("target.file=flight.csv", (), ("target.path=track",)),
    ("world.scenery=town", ("world.file=site.sdf",), ()),
    ("safety.map=surveyed", ("world.scenery=open",), (MAST,)),
    ("world.panorama_height_m=9", (), ("world.panorama=field.jpg",)),
    ("world.shadows=true", (SYNTHETIC,), ()),
    ("world.survey_sigma_m=2", (MAST,), (MAST, "safety.map=surveyed")),
    ("camera.fov_deg=60", ("camera.calibration=lens.yaml",), ()),
    ("camera.noise=9", (SYNTHETIC,), ()),
    ("sensors.exposure_s=0.01", (SYNTHETIC,), ()),
    ("sensors.position_memory_s=20", (), ("sensors.profile=gps",)),
    ("self_calibration.airframe_width_m=1", (SYNTHETIC,), (SYNTHETIC, "sensors.profile=gps")),
    ("perception.synthetic.miss=0.5", (), (SYNTHETIC,)),
    ("perception.synthetic.flow_sigma=2", (SYNTHETIC, "perception.rate_from=boxes"), (SYNTHETIC,)),
    ("perception.min_score=0.5", (SYNTHETIC,), ()),
    ("perception.detector_layout=yolov5", ("perception.detector_weights=a.pt",), ()),
    ("estimator.forgetting=0.5", ("estimator.name=ckf",), ("estimator.name=ckf", "estimator.shadows=stt")),
    ("estimator.process_noise_scale=5", (), ("estimator.name=not_installed:Filter",)),
    ("estimator.rate_sigma_deg_s=2", ("perception.rate_from=none",), ()),
    ("pursuit.circle_speed_m_s=1", (), ("pursuit.controller=circle",)),
    ("pursuit.headway_s=1", ("pursuit.controller=hover",), ()),
    ("network.neighbours=1", ("network.links=[[obs0,obs1]]",), ()),
    ("network.neighbours=1", ("estimator.name=ckf",), ()),
    ("network.burst_s=2", ("network.loss=0",), ()),
    ("network.queue=1", (), ("network.bandwidth_bit_s=9600",)),
]


@pytest.mark.parametrize(("setting", "idle", "acting"), CASES)
def test_a_key_is_warned_of_only_where_it_cannot_act(setting, idle, acting):
    key = setting.partition("=")[0]
    assert scenario_warnings(load_scenario(overrides=idle)) == []
    (warning,) = scenario_warnings(load_scenario(overrides=[*idle, setting]))
    assert warning.startswith(f"{key} has no effect, because ")
    assert scenario_warnings(load_scenario(overrides=[*acting, setting])) == []


def test_no_shipped_scenario_warns_even_when_stored_with_every_key(tmp_path):
    for name in shipped_scenarios():
        (tmp_path / "scenario.yaml").write_text(dump_scenario(load_scenario(name, ["seed=3"])))
        stored = load_resolved(tmp_path / "scenario.yaml")
        assert scenario_warnings(stored) + path_warnings(stored) == [], name


def test_a_fault_or_outage_that_starts_after_the_pursuit_is_warned_of():
    faults = "faults=[{kind: wind, start_s: 19}, {kind: camera-black, start_s: 50}]"
    scenario = load_scenario(
        overrides=["duration_s=20", faults, "network.outages=[{start_s: 20, end_s: 22}]"]
    )
    fault, outage = scenario_warnings(scenario)
    assert fault.startswith("faults.1 (camera-black) never fires, because it starts at 50 s")
    assert outage.startswith("network.outages.0 (radio outage) never fires before the landing")
    assert why_idle(scenario, "faults.1.end_s") and not why_idle(scenario, "faults.0.speed_m_s")


def test_the_tables_name_real_keys_and_every_shipped_estimator():
    keys = [f"target.{key}" for key in warnings._PATHS_THAT_READ] + list(warnings._NEED_PICTURES)
    keys += [f"estimator.{key}" for key in warnings._ESTIMATORS_THAT_READ]
    assert all(options_at(Scenario, parse_keys(key)) for key in keys)
    assert set(SHIPPED) == warnings._SHIPPED_ESTIMATORS


def test_an_order_after_the_pursuit_is_warned_of():
    (warning,) = scenario_warnings(load_scenario(overrides=["orders=[{kind: land, at_s: 40}]"]))
    assert warning.startswith("orders.0 (land) never fires") and "orders.0.at_s" in warning
