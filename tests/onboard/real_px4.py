"""A real PX4 with its own simulator, SIH, and a ground station that stands for the pilot."""

import contextlib
import os
import socket
import subprocess
import threading
from pathlib import Path

from pymavlink.dialects.v20 import common as mav

from sttr_sitl.sim.gazebo.install import find_px4
from sttr_sitl.sim.gazebo.px4 import stand_ins
from tests.onboard.kit import ORIGIN, free_port, until

_INSTANCES = range(10, 20)
"""Above those that people start by hand, and below those of a run."""
_SIH_QUADCOPTER = 10040
_LINKS = """
mavlink start -x -u {own_station} -o {station} -r 400000 {options}
mavlink start -x -u {own_companion} -o {companion} -r {budget} -m onboard
"""


class RealPx4:
    """PX4 boots with `parameters`. Its companion's link may carry `budget_b_s` bytes a second.

    With `station_options="-m custom"`, the ground station gets only the heartbeat and what it asks for.
    """

    def __init__(
        self, folder, budget_b_s=4_000_000, port=None, home=ORIGIN, station_options="", **parameters
    ):
        self.heard = {}
        """The newest message of each kind that the ground station has had."""
        self.texts = []
        self.sticks = None
        """A function from PX4's time to the sticks' four positions, or None for no remote control."""
        self._px4 = find_px4()
        self._instance = _claim_instance()
        self.system_id = self._instance + 1
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.05)
        self._ports = {name: free_port() for name in ("own_station", "own_companion", "companion")}
        self.port = self._ports["companion"] = port or self._ports["companion"]
        self.address = f"udpin://127.0.0.1:{self.port}"
        (folder := folder / "px4").mkdir()
        links = _LINKS.format(
            station=self._socket.getsockname()[1], budget=budget_b_s, options=station_options, **self._ports
        )
        (folder / "px4-rc.mavlink").write_text(links)
        env = os.environ | {
            "PATH": f"{folder}:{self._px4.binary.parent}:{os.environ['PATH']}:{stand_ins(folder)}",
            "PX4_SYS_AUTOSTART": str(_SIH_QUADCOPTER),
            "PX4_UXRCE_DDS_PORT": str(free_port()),
            **dict(zip(("PX4_HOME_LAT", "PX4_HOME_LON", "PX4_HOME_ALT"), map(str, home), strict=True)),
            **{
                f"PX4_PARAM_{name}": str(value)
                for name, value in ({"COM_OBL_RC_ACT": 5} | parameters).items()
            },
        }
        with (folder / "log.txt").open("w") as log:
            command = [self._px4.binary, "-i", str(self._instance), "-d", "-w", folder, self._px4.etc]
            self._process = subprocess.Popen(command, env=env, stdout=log, stderr=log)
        self.codec = mav.MAVLink(self, 255, mav.MAV_COMP_ID_MISSIONPLANNER)
        self.codec.robust_parsing = True
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    @property
    def mode(self):
        custom = until(lambda: self.heard.get("HEARTBEAT")).custom_mode
        return custom >> 16 & 0xFF, custom >> 24

    @property
    def armed(self):
        return bool(until(lambda: self.heard.get("HEARTBEAT")).base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)

    @property
    def height_m(self):
        return until(lambda: self.heard.get("GLOBAL_POSITION_INT")).relative_alt / 1e3

    def shell(self, module, *arguments):
        """Run a command in PX4's shell, and return what it printed."""
        program = self._px4.binary.with_name(f"px4-{module}")
        command = [program, "--instance", str(self._instance), *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=60, check=False).stdout

    def write(self, data):
        self._socket.sendto(data, ("127.0.0.1", self._ports["own_station"]))

    def close(self):
        if self._stop.is_set():
            return
        self._stop.set()
        self._thread.join()
        self._socket.close()
        self._process.kill()
        self._process.wait()
        for name in ("px4_lock", "px4-sock"):
            Path(f"/tmp/{name}-{self._instance}").unlink(missing_ok=True)

    def _listen(self):
        while not self._stop.is_set():
            with contextlib.suppress(TimeoutError):
                for message in self.codec.parse_buffer(self._socket.recv(4096)) or ():
                    self.heard[message.get_type()] = message
                    if message.get_type() == "STATUSTEXT":
                        self.texts.append(message.text)
                    if message.get_type() == "ATTITUDE" and self.sticks is not None:
                        self.codec.manual_control_send(
                            self.system_id, *self.sticks(message.time_boot_ms / 1e3), 0
                        )
                    if message.get_type() == "HEARTBEAT":
                        self.codec.heartbeat_send(mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID, 0, 0, 0)


def _claim_instance():
    for instance in _INSTANCES:
        with contextlib.suppress(FileExistsError):
            Path(f"/tmp/px4_lock-{instance}").touch(exist_ok=False)
            return instance
    raise AssertionError("every PX4 instance is taken. If none is running, remove /tmp/px4_lock-*")
