"""Record real Gazebo messages and real PX4 MAVLink, for the tests that run without them."""

import gzip
import json
import socket
import subprocess
import tempfile
import threading
from contextlib import closing
from pathlib import Path

import numpy as np

from sttr_sitl.core.stamped import Setpoint
from sttr_sitl.drivers.vehicle.client import Vehicle
from sttr_sitl.drivers.vehicle.link import AutopilotLink
from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.gazebo.install import find_gazebo, find_px4
from sttr_sitl.sim.gazebo.world import GazeboWorld

_TESTS = Path(__file__).parent.parent / "tests"
_SETTINGS = {"observers.count": 2, "camera.width": 160, "camera.height": 128, "camera.mount": "gimbal"}
_LISTENER = """
import importlib, json, sys
from google.protobuf.json_format import MessageToDict
transport, messages = sys.argv[1:]
camera_info_pb2, image_pb2, imu_pb2, pose_v_pb2 = (
    importlib.import_module(f"{messages}.{name}_pb2") for name in ("camera_info", "image", "imu", "pose_v")
)
node, heard = importlib.import_module(transport).Node(), []
for name, kind, topic in [
    ("imu", imu_pb2.IMU, "/world/sttr/model/obs0/link/base_link/sensor/imu_sensor/imu"),
    ("poses", pose_v_pb2.Pose_V, "/model/obs0/pose"),
    ("image", image_pb2.Image, "/obs0/image"),
    ("camera_info", camera_info_pb2.CameraInfo, "/obs0/camera_info"),
]:
    node.subscribe(kind, topic, lambda message, name=name: heard.append((name, message)))
sys.stdin.read()
print(json.dumps([(name, MessageToDict(message, True, True, True)) for name, message in heard[-66:]]))
"""


def _tapped(link: AutopilotLink, heard: list[bytes]) -> AutopilotLink:
    """The same link, passed through this process so that what PX4 sends can be kept."""
    port = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    port.bind(("127.0.0.1", int(link.url.rpartition(":")[2])))
    peer = []

    def plug_in(deliver):
        def pump() -> None:
            while True:
                data, sender = port.recvfrom(4096)
                peer[:] = [sender]
                heard.append(data)
                deliver(data)

        threading.Thread(target=pump, daemon=True).start()
        return lambda data: peer and port.sendto(data, peer[0])

    return AutopilotLink("raw://", plug_in)


def record() -> None:
    scenario, gazebo, heard = load_scenario("figure-eight", _SETTINGS), find_gazebo(find_px4()), []
    layout = make_layout(scenario, onboard_config(scenario), Path(tempfile.mkdtemp()))
    with (
        closing(GazeboWorld(layout, gazebo, find_px4())) as world,
        closing(Vehicle("obs0", _tapped(world.link("obs0"), heard), 1.0)) as vehicle,
    ):
        world.run_while(lambda: (vehicle.connect(), vehicle.arm(0.0)))
        start, pipes = heard[-120:], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        modules = gazebo.release.transport_module, gazebo.release.messages_module
        listener = subprocess.Popen(
            [gazebo.python, "-c", _LISTENER, *modules], env=world._server.env, **pipes
        )
        for step in range(62):  # climb, then set off to the north-east, ending in a tilted turn
            world.begin_step(cameras=True)
            snapshot = world.finish_step()
            vehicle.odometry(snapshot.t)
            vehicle.fly(
                snapshot.t, Setpoint(np.array([2.0 * (step > 55), 3.0 * (step > 55), 1.5]), float(step > 55))
            )
        truth = {"t": snapshot.t} | {
            key: value.tolist() for key, value in vars(snapshot.truth["obs0"]).items()
        }
        messages = listener.communicate(b"")[0]
        mavlink = {"start": b"".join(start).hex(), "flight": b"".join(heard[-20:]).hex(), "truth": truth}
    (_TESTS / "sim/gazebo/messages.json.gz").write_bytes(gzip.compress(messages, mtime=0))
    (_TESTS / "vehicle/px4.json.gz").write_bytes(gzip.compress(json.dumps(mavlink).encode(), mtime=0))


if __name__ == "__main__":
    record()
