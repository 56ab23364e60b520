"""Stepping, pictures and the relays, on real Gazebo."""

import json
import math
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from sttr_sitl.drivers.camera.gazebo import gazebo_source
from tests.sim.gazebo.layouts import layout_of

SYDNEY = (-33.8688, 151.2093, 20.0)
LISTENER = """
import importlib, json, sys
transport, messages = sys.argv[1:]
node, heard = importlib.import_module(transport).Node(), {}
link = "/world/sttr/model/obs0/link/base_link/sensor"
def note(kind, values):
    if kind not in heard:
        print(kind, flush=True)
    heard[kind] = values
node.subscribe(
    importlib.import_module(messages + ".navsat_pb2").NavSat, link + "/navsat_sensor/navsat",
    lambda m: note("gps", [m.latitude_deg, m.longitude_deg, m.altitude]))
node.subscribe(
    importlib.import_module(messages + ".magnetometer_pb2").Magnetometer,
    link + "/magnetometer_sensor/magnetometer",
    lambda m: note("compass", [m.field_tesla.x, m.field_tesla.y, m.field_tesla.z]))
sys.stdin.read()
print(json.dumps(heard))
"""


def step(world, cameras=False):
    world.begin_step(cameras)
    return world.finish_step()


@pytest.mark.parametrize(("rate_hz", "period_s"), [(10, 0.1), (15, 0.067), (30, 0.034), (60, 0.017)])
def test_every_period_ends_with_a_picture_a_pose_and_a_gyro_sample(tmp_path, without_px4, rate_hz, period_s):
    small = {"camera.rate_hz": rate_hz, "camera.width": 160, "camera.height": 128}
    world = without_px4(layout_of(tmp_path, small))
    assert any(len(step(world, cameras=True).images) == 2 for _ in range(60))
    snapshots = [step(world, cameras=True) for _ in range(20)]
    assert np.diff([each.t for each in snapshots]) == pytest.approx(period_s)
    assert all(len(each.images) == 2 and each.gyros["obs0"].times[-1] == each.t for each in snapshots)
    image = snapshots[-1].images["obs0"]()
    sky, ground = image[:8].mean(axis=(0, 1)), image[52:60].mean(axis=(0, 1))  # the horizon is row 47
    assert sky[2] > sky[0] and ground[1] > ground[2]


def test_px4_s_topics_carry_the_gps_error_and_the_true_field(tmp_path, gazebo, lockstep, without_px4):
    layout = layout_of(tmp_path, {"perception.kind": "synthetic", "world.origin": SYDNEY})
    world, offset = without_px4(layout), np.array([3.0, -2.0, 1.5])
    world.set_gps_error("obs0", offset)
    modules = gazebo.release.transport_module, gazebo.release.messages_module
    with (
        (tmp_path / "heard").open("w") as out,
        subprocess.Popen(
            [gazebo.python, "-c", LISTENER, *modules],
            env=world._server.env,
            stdin=subprocess.PIPE,
            stdout=out,
        ),
    ):
        for _ in range(2000):
            truth = step(world).truth["obs0"]
            if len((tmp_path / "heard").read_text().split()) == 2:
                break
    heard = json.loads((tmp_path / "heard").read_text().splitlines()[-1])
    assert pymap3d.geodetic2enu(*heard["gps"], *SYDNEY) == pytest.approx(truth.position + offset, abs=0.01)
    x, y, z = heard["compass"]
    forward, right, down = -y, -x, z  # as PX4's gz_bridge reads it
    east, north, up = Rotation.from_matrix(truth.world_from_body).apply([forward, -right, -down])
    # What PX4's own World Magnetic Model gives for Sydney.
    assert math.degrees(math.atan2(east, north)) == pytest.approx(13.02, abs=0.3)
    assert math.degrees(math.atan2(-up, math.hypot(east, north))) == pytest.approx(-64.15, abs=0.3)


def test_a_gimbal_holds_its_pitch(tmp_path, lockstep, without_px4):
    gimbal = {
        "camera.mount": "gimbal",
        "camera.pitch_down_deg": 25,
        "camera.width": 160,
        "camera.height": 128,
    }
    world = without_px4(layout_of(tmp_path, gimbal))
    assert any(len(step(world, cameras=True).images) == 2 for _ in range(60))
    snapshots = [step(world, cameras=True) for _ in range(5)]
    ahead = snapshots[-1].body_from_camera["obs0"][:, 2]
    assert math.degrees(math.asin(-ahead[2])) == pytest.approx(25, abs=0.5)


def test_the_scenario_s_seed_sets_the_gyro_s_noise_at_the_start(tmp_path, without_px4, monkeypatch):
    monkeypatch.setattr("sttr_sitl.sim.gazebo.world._START_NS", 4_000_000_000)

    def first_gyro(run, seed):
        (tmp_path / run).mkdir()
        layout = layout_of(tmp_path / run, {"perception.kind": "synthetic", "seed": seed})
        world = without_px4(layout)
        snapshot = step(world)
        world.close()
        return snapshot.gyros["obs0"].rates

    first = first_gyro("first", 0)
    assert np.array_equal(first, first_gyro("again", 0))
    assert np.abs(first - first_gyro("other", 2**62)).max() > 0.001


def test_the_onboard_program_reads_a_topic_of_a_world_that_runs_free(tmp_path, without_px4, monkeypatch):
    world = without_px4(layout_of(tmp_path, {"camera.width": 160, "camera.height": 128}))
    for name in ("GZ_IP", "GZ_PARTITION"):
        monkeypatch.setenv(name, world._server.env[name])
    world.run_free(cameras=True)
    with closing(gazebo_source("/obs0/image")(threading.Event())) as shots, ThreadPoolExecutor(1) as reader:
        first, snapshots = reader.submit(next, shots), []
        while not first.done() or not snapshots or snapshots[-1].t < first.result().stamp:
            snapshots.append(step(world, cameras=True))
    shot = first.result()
    (snapshot,) = (each for each in snapshots if each.t == pytest.approx(shot.stamp))
    assert np.array_equal(shot.picture()[..., ::-1], snapshot.images["obs0"]())
    assert all(each.gyros["obs0"].times[-1] == each.t for each in snapshots)
