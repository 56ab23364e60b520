"""A Gazebo server in a partition of its own, and the bridge to it."""

import multiprocessing
import os
import time
import uuid
from enum import StrEnum
from pathlib import Path
from typing import Any

from sttr_sitl.sim.gazebo.install import Gazebo
from sttr_sitl.sim.gazebo.processes import Processes
from sttr_sitl.sim.gazebo.sdf import STEP_NS, WORLD
from sttr_sitl.sim.gazebo.user.resolve import fuel_cache, resource_folders

FeedKey = tuple[str, str]
"""A `GazeboFeed`, and the model that sends it."""
Rows = dict[FeedKey, list[Any]]
"""What the bridge received. Each row starts with its simulated time in ns: see `bridge.sensors.Inbox`."""

_ANSWER_LIMIT_S = 120.0
"""Long enough to load a large world on a busy machine."""
_POLL_S = 0.2
"""How soon a process that has died is noticed."""
_SETTLING_STATS = 3
"""How many statistics show that the renderer is at rest. Two may be from around its first pass."""


class GazeboFeed(StrEnum):
    """A kind of message that the bridge receives. The bridge cannot import this, and uses the values."""

    POSE = "pose"
    IMU = "imu"
    GIMBAL = "gimbal"
    IMAGE = "image"
    INTRINSICS = "intrinsics"
    CONTACT = "contact"


class Bridge:
    """One bridge process, and the pipe to it."""

    def __init__(self, name: str, gazebo: Gazebo, processes: Processes, env: dict[str, str]) -> None:
        self._name = f"bridge-{name}"
        self._processes = processes
        self._pipe, theirs = multiprocessing.Pipe()
        script = Path(__file__).parent / "bridge" / "__main__.py"
        release = gazebo.release
        with theirs:
            arguments = [name, str(theirs.fileno()), WORLD, release.transport_module, release.messages_module]
            processes.start(self._name, [gazebo.python, script, *arguments], env, [theirs.fileno()])

    def ask(self, method: str, *arguments: object) -> Any:
        """Call a method in the bridge, and return its answer. Raises SimulatorError if that is False."""
        deadline = time.monotonic() + _ANSWER_LIMIT_S
        try:
            self._pipe.send((method, *arguments))
            while not self._pipe.poll(_POLL_S):
                self._processes.check()
                if time.monotonic() > deadline:
                    raise self._processes.failure(
                        "gazebo", f"gave no answer to `{method}` in {_ANSWER_LIMIT_S:.0f} s"
                    )
            answer = self._pipe.recv()
        except (EOFError, OSError) as error:
            raise self._processes.failure(self._name, "has gone") from error
        if answer is False:
            self._processes.check()
            raise self._processes.failure("gazebo", f"did not carry out `{method}`")
        return answer

    def close(self) -> None:
        self._pipe.close()


class Server:
    """`gz sim -s` with its two bridges. `env` lets another process join it, and `t_ns` is its time.

    `seed` sets the noise of its sensors, and must be from 1 to 2³¹ − 1.
    """

    def __init__(
        self,
        gazebo: Gazebo,
        processes: Processes,
        world_file: Path,
        gui: bool = False,
        step_ns: int = STEP_NS,
        niceness: int = 0,
        seed: int | None = None,
    ) -> None:
        self.env = _isolated_environment(processes.scratch)
        self.t_ns = 0
        self.step_ns = step_ns
        self.free = False
        command = [gazebo.command, "sim", "--force-version", gazebo.version]
        nice = ["nice", "-n", str(niceness)] if niceness else []
        options = ["-s", "--headless-rendering", "-v", "1"]
        if seed is not None:
            options += ["--seed", str(seed)]
        processes.start("gazebo", [*nice, *command, *options, world_file], self.env)
        if gui:
            processes.spawn("gazebo-gui", [*command, "-g"], self.env | {"HOME": str(Path.home())})
        self.control = Bridge("control", gazebo, processes, self.env)
        self.sensors = Bridge("sensors", gazebo, processes, self.env)
        self.control.ask("ready")
        self.settle()

    def settle(self) -> None:
        """Let the renderer come to rest. Call it before each step while a camera is starting.

        Gazebo then renders twice at one paused time. A step that begins during the second pass makes
        its sensors system miss a wake-up, and the server hangs for good.
        """
        self.sensors.ask("count_stats", _SETTLING_STATS, _ANSWER_LIMIT_S)

    def step(self, duration_ns: int) -> None:
        """Start a step of that length. It returns at once, while the server works."""
        if not self.free:
            self.control.ask("step", duration_ns // self.step_ns)
        self.t_ns += duration_ns

    def run_free(self) -> None:
        """Stop pausing. From now on `step` only moves the time up to which `take` reads."""
        self.control.ask("run")
        self.free = True

    def take(
        self,
        awaited: list[FeedKey],
        limit_s: float,
        t_ns: int | None = None,
        images: bool | None = None,
    ) -> Rows:
        """What has arrived once all of `awaited` reach `t_ns` or the step's end, or by `limit_s`.

        `images` is True for those alone, and False for all the rest.
        """
        keys = [(str(feed), model) for feed, model in awaited]
        rows: Rows = self.sensors.ask("take", self.t_ns if t_ns is None else t_ns, keys, limit_s, images)
        return rows

    def close(self) -> None:
        self.control.close()
        self.sensors.close()


def _isolated_environment(home: Path) -> dict[str, str]:
    """The environment of a run's processes: on loopback, in a new partition, with a home of their own."""
    env = {key: value for key, value in os.environ.items() if not key.startswith("PX4_")}
    env |= {"GZ_IP": "127.0.0.1", "GZ_PARTITION": f"sttr-sitl-{uuid.uuid4().hex}", "HOME": str(home)}
    env.setdefault("XDG_CACHE_HOME", str(Path.home() / ".cache"))  # keeps compiled shaders
    env.pop("GZ_RELAY", None)
    # Both would otherwise be looked for from the run's own working and home folders.
    env["GZ_SIM_RESOURCE_PATH"] = ":".join(map(str, resource_folders()))
    if fuel_cache().is_dir():
        env["GZ_FUEL_CACHE_PATH"] = str(fuel_cache())
    return env
