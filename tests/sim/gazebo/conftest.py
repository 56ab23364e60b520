"""Real Gazebo with no PX4."""

import os
import time
from contextlib import ExitStack, closing
from unittest.mock import MagicMock

import pytest

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.sim.gazebo.install import find_gazebo
from sttr_sitl.sim.gazebo.system import built_system
from sttr_sitl.sim.gazebo.world import GazeboWorld


@pytest.fixture(scope="session")
def gazebo():
    try:
        return find_gazebo()
    except SimulatorError as error:
        (pytest.fail if os.environ.get("STTR_REQUIRE_GAZEBO") == "1" else pytest.skip)(str(error))


@pytest.fixture
def no_wait_to_start(monkeypatch):
    """With no PX4 to arm, there is no need to stand on the pads until the usual start."""
    monkeypatch.setattr("sttr_sitl.sim.gazebo.world._START_NS", 0)


@pytest.fixture(params=["compiled", "python"])
def lockstep(request, gazebo, tmp_path, monkeypatch):
    """Runs a test with the compiled lockstep system, and again as on a machine whose compiler fails."""
    if request.param == "python":
        monkeypatch.setattr("sttr_sitl.sim.gazebo.system._cache_folder", lambda: tmp_path / "cache")
        monkeypatch.setenv("CXX", "false")
    else:
        built_system(gazebo)  # or a broken build would pass by falling back
    return request.param


@pytest.fixture
def without_px4(gazebo, monkeypatch, no_wait_to_start):
    """Opens the world of a layout, and steps it until every stream flows. Its vehicles have no autopilot."""
    absent = MagicMock(process_id=0)
    absent.name = "gazebo"
    monkeypatch.setattr("sttr_sitl.sim.gazebo.world.Instance", lambda *_: absent)
    with ExitStack() as stack:

        def open_world(layout):
            world = stack.enter_context(closing(GazeboWorld(layout, gazebo, None)))

            def flowing():
                while not world._flowing.issuperset(world._awaited):
                    time.sleep(0.05)

            world.run_while(flowing)
            return world

        yield open_world
