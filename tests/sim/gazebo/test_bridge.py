"""The bridge's decoding, against messages that a real Gazebo sent while a gimballed observer turned."""

import base64
import gzip
import json
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sttr_sitl.autonomy.perception.egomotion import integrate
from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.sim.gazebo import readings
from sttr_sitl.sim.gazebo.bridge.sensors import RowBuffer


def as_message(fields):
    """Protobuf's JSON form writes 64-bit numbers and bytes as text."""
    if "sec" in fields:
        fields["sec"] = int(fields["sec"])
    if "step" in fields:
        fields["data"] = base64.b64decode(fields["data"])
    return SimpleNamespace(**fields)


@pytest.fixture(scope="module")
def rows():
    text = gzip.decompress(Path(__file__).with_name("messages.json.gz").read_bytes())
    inbox = RowBuffer()
    for kind, message in json.loads(text, object_hook=as_message):
        getattr(inbox, f"on_{kind}")("obs0", message)
    return {kind: samples for (kind, _), samples in inbox.take(2**62, [], 0).items()}


def test_every_stream_ends_on_the_same_camera_period(rows):
    assert set(rows) == {"imu", "pose", "gimbal", "image", "intrinsics"}
    (t_ns,) = {samples[-1][0] for samples in rows.values()}
    assert t_ns % 100_000_000 == 0


def test_the_gyro_integrates_to_the_change_in_true_attitude(rows):
    before, now = rows["pose"][:-5], rows["pose"]
    turn = readings.true_state(before).world_from_body.T @ readings.true_state(now).world_from_body
    integrated = integrate(readings.gyro(rows["imu"]), before[-1][0] / 1e9, now[-1][0] / 1e9)
    assert Rotation.from_matrix(turn).magnitude() > math.radians(3)
    assert Rotation.from_matrix(turn.T @ integrated).magnitude() < math.radians(0.03)


def test_velocity_is_the_slope_at_the_newest_pose(rows):
    poses = np.array(rows["pose"][-3:])
    central = (poses[2, 1:4] - poses[0, 1:4]) / 0.04
    assert readings.true_state(rows["pose"][:-1]).velocity == pytest.approx(central, abs=0.02)


def test_the_gimbal_holds_the_horizon_while_the_airframe_tilts(rows):
    world_from_body = readings.true_state(rows["pose"]).world_from_body
    right, _, ahead = (world_from_body @ readings.body_from_camera(rows["gimbal"])).T
    assert math.degrees(math.acos(world_from_body[2, 2])) > 10
    assert abs(math.degrees(math.asin(right[2]))) < 3
    assert math.degrees(math.asin(ahead[2])) == pytest.approx(-10, abs=3)


def test_the_image_is_rgb_with_the_sky_on_top(rows):
    image = readings.image(rows["image"])
    assert image.shape == (128, 160, 3)
    sky, ground = image[:10].mean(axis=(0, 1)), image[-10:].mean(axis=(0, 1))
    assert sky[2] > sky[0] and ground[1] > ground[2]


def test_intrinsics_must_be_those_that_perception_assumes(rows):
    readings.check_intrinsics(rows["intrinsics"], Camera.ideal(160, 128, math.radians(80)))
    with pytest.raises(SimulatorError, match="intrinsics"):
        readings.check_intrinsics(rows["intrinsics"], Camera.ideal(160, 128, math.radians(79)))
