"""Pictures from Gazebo, taken as `Renderer` takes them from MuJoCo: with no physics and no PX4."""

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA, to_quaternion
from sttr_sitl.core.stamped import Array, Image
from sttr_sitl.sim.gazebo import readings
from sttr_sitl.sim.gazebo.install import find_gazebo
from sttr_sitl.sim.gazebo.processes import Processes
from sttr_sitl.sim.gazebo.sdf import STEP_NS, templates, write_parts
from sttr_sitl.sim.gazebo.server import Server
from sttr_sitl.sim.scene.mesh import Part
from sttr_sitl.sim.scene.scenery import Scenery

_PERIOD_NS = 5 * STEP_NS
"""Between pictures. A few steps, so that new poses have reached the renderer."""
_PICTURE = ("image", "camera")
_WORLD = """{% extends "world.sdf.jinja" %}{% block actors %}{% import "parts.sdf.jinja" as parts %}
{% for model in models %}
{% if loop.index0 in included %}
<include><uri>{{ included[loop.index0] }}</uri><name>model{{ loop.index0 }}</name>
<static>true</static></include>
{% else %}
<model name="model{{ loop.index0 }}"><static>true</static>
<link name="link">{% for part in model %}{{ parts.visual(part, shadows) }}{% endfor %}</link></model>
{% endif %}
{% endfor %}
<model name="camera"><static>true</static>
<link name="link">{{ parts.camera("camera", pinhole, rate_hz, (0,) * 6) }}</link></model>
{% endblock %}"""


class GazeboRenderer:
    """Starts a Gazebo server with still models and one camera, all of which can be moved.

    `included` gives the URIs of SDF models, by the index of the model that each replaces.
    """

    def __init__(
        self,
        scenery: Scenery,
        models: Sequence[Sequence[Part]],
        pinhole: Camera,
        included: Mapping[int, str],
        shadows: bool,
    ) -> None:
        self._poses: dict[str, list[float]] = {}
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            write_parts(folder, [*scenery.parts, *(part for model in models for part in model)])
            values = {"scenery": scenery, "models": models, "pinhole": pinhole, "rate_hz": 1e9 / _PERIOD_NS}
            values |= {"included": included, "shadows": shadows}
            (folder / "world.sdf").write_text(templates().from_string(_WORLD).render(values))
            self._processes = Processes(folder)
            stack.callback(self._processes.close)
            self._server = Server(find_gazebo(), self._processes, folder / "world.sdf")
            self._server.sensors.ask("camera", "camera", True)
            for _ in range(60):
                self._server.settle()
                self._server.step(_PERIOD_NS)
                if _PICTURE in self._server.take([_PICTURE], 1.0):
                    break
            else:
                raise self._processes.failure("gazebo", "rendered nothing")
            self._server.settle()
            self.close = stack.pop_all().close

    def place(self, positions: Array, quaternions: Array) -> None:
        for index, (position, quaternion) in enumerate(zip(positions, quaternions, strict=True)):
            self._poses[f"model{index}"] = [*position.tolist(), *quaternion.tolist()]

    def render(self, position: Array, world_from_camera: Array) -> Image:
        turn = to_quaternion(world_from_camera @ BODY_FROM_FORWARD_CAMERA.T)
        self._server.control.ask("place", self._poses | {"camera": [*position.tolist(), *turn.tolist()]})
        self._server.step(_PERIOD_NS)
        images = self._server.take([_PICTURE], 30.0).get(_PICTURE)
        if not images or images[-1][0] != self._server.t_ns:
            raise self._processes.failure("gazebo", "rendered nothing for the new poses")
        return readings.image(images)
