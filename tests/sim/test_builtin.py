import math
from contextlib import ExitStack, closing

import numpy as np
import pytest

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA
from sttr_sitl.core.stamped import Setpoint
from sttr_sitl.drivers.vehicle.client import Vehicle
from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.builtin.renderer import Renderer
from sttr_sitl.sim.builtin.world import BuiltinWorld
from sttr_sitl.sim.scene.mesh import Part, box
from sttr_sitl.sim.scene.scenery import Scenery


@pytest.fixture
def fly(tmp_path):
    """Flies obs0 at a velocity for some seconds, and gives its truth and its odometry."""
    scenario = load_scenario("figure-eight", ["perception.kind=synthetic"])
    layout = make_layout(scenario, onboard_config(scenario), tmp_path)
    with ExitStack() as stack:
        world = stack.enter_context(closing(BuiltinWorld(layout)))
        vehicles = [
            stack.enter_context(closing(Vehicle(p.name, world.link(p.name), 0.5))) for p in layout.pads
        ]
        for each in vehicles:
            each.connect()
        vehicle = vehicles[1]
        vehicle.arm(0.0)

        def fly(velocity, seconds):
            for _ in range(seconds * 10):
                world.begin_step(cameras=False)
                snapshot = world.finish_step()
                odometry = vehicle.odometry(snapshot.t)
                vehicle.fly(snapshot.t, Setpoint(np.array(velocity, float), 0.0))
            return snapshot.truth["obs0"], odometry

        fly.world, fly.vehicle = world, vehicle
        fly([0, 0, 2], 4)
        yield fly


def test_it_leans_into_drag_as_the_balance_of_forces_says(fly):
    truth, odometry = fly([8, 0, 0], 25)
    assert truth.velocity == pytest.approx([8, 0, 0], abs=0.15)
    assert truth.world_from_body[0, 2] == pytest.approx(
        math.sin(math.atan(0.2 * 8 / (1.4 * 9.81))), abs=0.012
    )
    assert 0 < np.linalg.norm(odometry.position - truth.position) < 0.25


def test_it_leans_into_the_wind_to_stay_put(fly):
    fly.world.set_wind(np.array([0.0, 8.0, 0.0]))
    truth, _ = fly([0, 0, 0], 25)
    assert truth.world_from_body[1, 2] == pytest.approx(-0.116, abs=0.012)


def test_it_lands_itself_without_gps(fly):
    fly.world.set_gps("obs0", False)
    fly([0, 0, 0], 4)
    assert not fly.vehicle.in_failsafe()
    truth, _ = fly([0, 0, 1], 12)
    assert fly.vehicle.in_failsafe() and fly.vehicle.on_ground() and truth.position[2] < 0.2


def test_the_renderer_draws_a_point_where_a_pinhole_projects_it():
    camera = Camera.ideal(320, 240, math.radians(80))
    cube = Part("cube", box((0.01, 1.0, 1.0)), np.full((4, 4, 3), 255, np.uint8), glows=True)
    with closing(Renderer(Scenery([], np.array([0.0, 0, -1]), 0, 0), [[cube]], camera)) as renderer:
        renderer.place(np.array([[10.0, 3.0, 2.0]]), np.array([[1.0, 0, 0, 0]]))
        rows, columns = np.nonzero(renderer.render(np.zeros(3), BODY_FROM_FORWARD_CAMERA)[..., 0] > 128)
    focal = 160 / math.tan(math.radians(40))
    assert (columns.mean(), rows.mean()) == pytest.approx((159.5 - 0.3 * focal, 119.5 - 0.2 * focal), abs=0.5)


def test_it_lands_where_it_stops_though_the_wind_changes(fly):
    start, _ = fly([0, 0, 3], 4)
    fly.vehicle.land()
    fly.world.set_wind(np.array([8.0, 0.0, 0.0]))
    end, _ = fly([0, 0, 0], 12)
    assert fly.vehicle.on_ground() and math.dist(start.position[:2], end.position[:2]) < 0.5
