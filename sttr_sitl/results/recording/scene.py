"""The vehicles' true poses and shapes as Foxglove's standard messages. They are only for looking at."""

import math
from typing import Any

import cv2
from foxglove_schemas_protobuf.FrameTransforms_pb2 import FrameTransforms
from foxglove_schemas_protobuf.SceneUpdate_pb2 import SceneUpdate

from sttr_sitl.core.stamped import Array
from sttr_sitl.recording.foxglove import BLUE, GREY, RED, YELLOW, nanoseconds, paint, stamp
from sttr_sitl.results.step import Step
from sttr_sitl.sim.truth import TARGET

_VEHICLE_M, _ESTIMATE_M = (0.5, 0.5, 0.12), (0.3, 0.3, 0.3)


def transforms(step: Step, camera_offset: Array) -> FrameTransforms:
    """Each vehicle's true pose, each camera on its vehicle, and each observer's estimate of the target."""
    message = FrameTransforms()
    seconds, nanos = divmod(nanoseconds(step.t), 10**9)

    def add(parent: str, child: str, position: Array, rotation: Array | None) -> None:
        item = message.transforms.add(parent_frame_id=parent, child_frame_id=child)
        time, place, turn = item.timestamp, item.translation, item.rotation
        time.seconds, time.nanos = seconds, nanos
        place.x, place.y, place.z = position.tolist()
        turn.x, turn.y, turn.z, turn.w = (0, 0, 0, 1) if rotation is None else _quaternion(rotation)

    for name, state in step.truth.items():
        add("world", name, state.position, state.world_from_body)
    for name, output in step.outputs.items():
        add(name, f"{name}/camera", camera_offset, step.sensors[name].body_from_camera)
        if output.estimate is not None:
            add("world", f"{name}/estimate", output.estimate.position, None)
    return message


def scene(t: float, observers: tuple[str, ...]) -> SceneUpdate:
    """Shapes locked to the frames of `transforms`, so that one message serves the whole flight."""
    message = SceneUpdate()

    def add(frame: str, kind: str, size: tuple[float, ...], colour: tuple[float, ...]) -> Any:
        entity = stamp(message.entities.add(id=frame, frame_id=frame, frame_locked=True), t)
        shape = getattr(entity, kind).add(pose={"position": {}, "orientation": {"w": 1}})
        shape.size.x, shape.size.y, shape.size.z = size
        paint(shape.color, colour)
        return entity

    for name in (TARGET, *observers):
        entity = add(name, "cubes", _VEHICLE_M, RED if name == TARGET else BLUE)
        above = {"position": {"z": 0.6}, "orientation": {"w": 1}}
        paint(entity.texts.add(text=name, pose=above, billboard=True, font_size=0.4).color, GREY)
    for name in observers:
        add(f"{name}/estimate", "spheres", _ESTIMATE_M, YELLOW)
    return message


def _quaternion(rotation: Array) -> tuple[float, float, float, float]:
    """(x, y, z, w), by way of OpenCV's rotation vector, which takes a tenth of SciPy's time."""
    x, y, z = cv2.Rodrigues(rotation)[0].ravel().tolist()
    angle = math.hypot(x, y, z)
    scale = math.sin(angle / 2) / angle if angle else 0.0
    return x * scale, y * scale, z * scale, math.cos(angle / 2)
