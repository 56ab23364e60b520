import math
from xml.etree import ElementTree

import pytest

from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.gazebo.sdf import write_world


@pytest.mark.parametrize("mount", ["fixed", "gimbal"])
def test_the_world_has_what_px4_and_the_bridge_look_for(tmp_path, mount):
    scenario = load_scenario("figure-eight", {"camera.mount": mount, "name": "<&>"})
    world = ElementTree.parse(
        write_world(tmp_path, make_layout(scenario, onboard_config(scenario), tmp_path))
    ).find("world")
    for name in ("target", "obs0", "obs1", "obs2"):
        model = world.find(f"model[@name='{name}']")
        sensors = {sensor.get("name") for sensor in model.findall("link[@name='base_link']/sensor")}
        assert {"imu_sensor", "navsat_sensor", "air_pressure_sensor"} <= sensors
        assert [each.text for each in model.iter("actuator_number")] == ["0", "1", "2", "3"]
        assert sum(float(each.text) for each in model.iter("mass")) == pytest.approx(1.4)
        views = [math.degrees(float(each.text)) for each in model.iter("horizontal_fov")]
        assert views == ([] if name == "target" else [pytest.approx(80)])
    files = [each.text for tag in ("uri", "albedo_map", "emissive_map") for each in world.iter(tag)]
    assert len(files) > 20 and all((tmp_path / file).is_file() for file in files)
