"""Sends requests to a Gazebo world."""

import time
from typing import Any

from . import Bindings

_REQUEST_LIMIT_MS = 20_000
"""An answer takes about a millisecond. This allows for a server that is still loading its meshes."""
_TRIES = 5
"""How often a request that can safely be repeated is sent within that limit."""


class ControlBridge:
    """Each method is one request from the launcher. False means that Gazebo did not accept it."""

    def __init__(self, gz: Bindings, world: str) -> None:
        self._gz = gz
        self._prefix = f"/world/{world}"
        self._wind = gz.node.advertise(f"{self._prefix}/wind", gz.message("wind", "Wind"))

    def ready(self, service: str = "") -> bool:
        """Wait until a service is offered, by default the world's control. The launcher limits the wait."""
        while (service or f"{self._prefix}/control") not in self._gz.node.service_list():
            time.sleep(0.1)
        return True

    def step(self, count: int) -> bool:
        """Start that many physics steps, after which the world pauses again."""
        request = self._gz.message("world_control", "WorldControl")(pause=True, multi_step=count)
        return self._request(f"{self._prefix}/control", request)

    def run(self) -> bool:
        """Let the world run free."""
        request = self._gz.message("world_control", "WorldControl")(pause=False)
        return self._request(f"{self._prefix}/control", request)

    def place(self, poses: dict[str, list[float]]) -> bool:
        """Move models to [x, y, z, qw, qx, qy, qz]."""
        request = self._gz.message("pose_v", "Pose_V")()
        for name, pose in poses.items():
            request.pose.add(
                name=name,
                position={axis: pose[index] for index, axis in enumerate("xyz")},
                orientation={axis: pose[index] for index, axis in enumerate("wxyz", 3)},
            )
        return self._request(f"{self._prefix}/set_pose_vector", request)

    def wind(self, x: float, y: float, z: float) -> bool:
        """Set the air's velocity, in m/s."""
        wind = self._gz.message("wind", "Wind")(linear_velocity={"x": x, "y": y, "z": z}, enable_wind=True)
        return bool(self._wind.publish(wind))

    def attach(self, model: str, process_id: int) -> bool:
        """Tell the lockstep system which process is a model's PX4."""
        return self._set(f"/{model}/autopilot", self._gz.message("int32", "Int32")(data=process_id))

    def offset_gps(self, offsets: dict[str, tuple[float, float, float]]) -> bool:
        """Have the lockstep system add these to the models' fixes: degrees north and east, and metres up."""
        vector = self._gz.message("vector3d", "Vector3d")
        return all(
            self._set(f"/{model}/gps_offset", vector(x=north, y=east, z=up))
            for model, (north, east, up) in offsets.items()
        )

    def awaited(self) -> str:
        """The model whose PX4 the lockstep system is waiting for. It is empty if there is none."""
        empty = self._gz.message("empty", "Empty")
        text = self._gz.message("stringmsg", "StringMsg")
        answered, reply = self._gz.node.request("/lockstep/awaited", empty(), empty, text, _REQUEST_LIMIT_MS)
        return str(reply.data) if answered else ""

    def _set(self, service: str, request: Any) -> bool:
        """Call a service that only stores a value, and again if no answer comes.

        On a busy machine gz-transport can lose its first answer to a caller, before it has connected back.
        """
        return any(self._request(service, request, _REQUEST_LIMIT_MS // _TRIES) for _ in range(_TRIES))

    def _request(self, service: str, request: Any, limit_ms: int = _REQUEST_LIMIT_MS) -> bool:
        """Call a service once. A request that timed out may still have been carried out."""
        boolean = self._gz.message("boolean", "Boolean")
        answered, reply = self._gz.node.request(service, request, type(request), boolean, limit_ms)
        return bool(answered and reply.data)
