"""What real PX4 makes of the compass and of a GPS error."""

from contextlib import ExitStack, closing

import numpy as np
import pytest
from pyulog import ULog
from scipy.spatial.transform import Rotation, Slerp

from sttr_sitl.core.stamped import Setpoint
from sttr_sitl.runner.run import find_world, fly
from sttr_sitl.runner.simulation import ready_vehicles
from sttr_sitl.scenario.load import load_scenario
from tests.sim.gazebo.layouts import layout_of

pytestmark = pytest.mark.gazebo


def field_turn_deg(path):
    """The largest angle, in the world's axes, between the field when level and at over 10° of tilt."""
    log = ULog(str(path), ["vehicle_attitude_groundtruth", "vehicle_magnetometer"])
    truth, compass = (
        log.get_dataset(name).data for name in ("vehicle_attitude_groundtruth", "vehicle_magnetometer")
    )
    times, first = np.unique(truth["timestamp"], return_index=True)
    attitudes = Rotation.from_quat(np.column_stack([truth[f"q[{i}]"] for i in (1, 2, 3, 0)])[first])
    logged = (compass["timestamp_sample"] > times[0]) & (compass["timestamp_sample"] < times[-1])
    attitudes = Slerp(times, attitudes)(compass["timestamp_sample"][logged])
    fields = attitudes.apply(np.column_stack([compass[f"magnetometer_ga[{i}]"] for i in range(3)])[logged])
    fields /= np.linalg.norm(fields, axis=1, keepdims=True)
    tilt_deg = np.degrees(np.arccos(attitudes.as_matrix()[:, 2, 2].clip(-1, 1)))
    assert (tilt_deg < 2).sum() >= 5 and (tilt_deg > 10).sum() >= 5
    level = fields[tilt_deg < 2].mean(axis=0)
    return np.degrees(np.arccos((fields[tilt_deg > 10] @ level / np.linalg.norm(level)).clip(-1, 1))).max()


def test_the_measured_field_does_not_turn_with_the_tilt(tmp_path):
    short = {"perception.kind": "synthetic", "observers.count": 2, "duration_s": 8}
    scenario = load_scenario("figure-eight", short | {"world.origin": (37.77, -122.42, 15)})
    assert fly(scenario, "gazebo", tmp_path, record=False).error is None
    assert max(field_turn_deg(tmp_path / f"logs/{name}.ulg") for name in ("target", "obs0", "obs1")) < 3


def test_px4_s_position_is_off_by_the_gps_error(tmp_path):
    layout = layout_of(tmp_path, {"perception.kind": "synthetic", "world.origin": (46.5, 8.0, 2000)})
    offsets = {"target": np.zeros(3), "obs0": np.array([-2.0, 1.0, -2.5]), "obs1": np.array([0.5, -3.0, 4.0])}
    with ExitStack() as stack:
        world = stack.enter_context(closing(find_world("gazebo", None, gui=False)(layout)))
        for name, offset in offsets.items():
            world.set_gps_error(name, offset)
        vehicles = ready_vehicles(stack, world, layout, watchdog_s=1.0)
        for _ in range(60):
            world.begin_step(cameras=False)
            snapshot = world.finish_step()
            for pad in layout.pads:
                odometry, truth = vehicles[pad.name].odometry(snapshot.t), snapshot.truth[pad.name]
                position = odometry.position + odometry.velocity * (snapshot.t - odometry.t)
                assert position - truth.position == pytest.approx(offsets[pad.name], abs=0.25)
                vehicles[pad.name].fly(snapshot.t, Setpoint(np.array([0, 0, 2.0]), pad.yaw))
        assert truth.position[2] > 5
