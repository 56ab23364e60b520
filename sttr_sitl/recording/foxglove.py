"""Frames and boxes as Foxglove's standard messages. Only the images are read back."""

from typing import Any

import numpy as np
from foxglove_schemas_protobuf.CameraCalibration_pb2 import CameraCalibration
from foxglove_schemas_protobuf.CompressedImage_pb2 import CompressedImage
from foxglove_schemas_protobuf.ImageAnnotations_pb2 import ImageAnnotations
from foxglove_schemas_protobuf.PointsAnnotation_pb2 import PointsAnnotation
from google.protobuf.descriptor_pb2 import FileDescriptorSet

from sttr_sitl.autonomy.observer import Output
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Detection

RED = (0.9, 0.2, 0.2)
BLUE = (0.2, 0.5, 1)
GREEN = (0.2, 1, 0.4)
YELLOW = (1, 0.85, 0)
GREY = (0.7, 0.7, 0.7)
_PIXEL_CENTRE = 0.5
"""Annotations count from the corner of the top left pixel."""


def nanoseconds(t: float) -> int:
    return max(round(t * 1e9), 0)


def descriptor_set(message: Any) -> bytes:
    """The message's schema as MCAP stores it: its file, after every file that it depends on."""
    files = FileDescriptorSet()

    def add(file: Any) -> None:
        if all(known.name != file.name for known in files.file):
            for dependency in file.dependencies:
                add(dependency)
            file.CopyToProto(files.file.add())

    add(message.DESCRIPTOR.file)
    return bytes(files.SerializeToString())


def image(t: float, observer: str, jpeg: bytes) -> CompressedImage:
    return stamp(CompressedImage(frame_id=f"{observer}/camera", format="jpeg", data=jpeg), t)


def calibration(t: float, observer: str, camera: Camera) -> CameraCalibration:
    model, count = ("plumb_bob", 5) if len(camera.distortion) <= 5 else ("rational_polynomial", 8)
    model, count = ("kannala_brandt", 4) if camera.fisheye else (model, count)
    message = CameraCalibration(frame_id=f"{observer}/camera", width=camera.width, height=camera.height)
    message.distortion_model = model
    message.D.extend([*camera.distortion, *[0.0] * count][:count])
    message.K.extend(camera.matrix.ravel())
    message.R.extend(np.eye(3).ravel())
    message.P.extend((camera.matrix @ np.eye(3, 4)).ravel())
    return stamp(message, t)


def annotations(t: float, output: Output) -> ImageAnnotations:
    """Rejected boxes in grey, the target's in green, and in yellow how it moved since the previous frame."""
    message = ImageAnnotations()
    sighting = output.sighting

    def draw(kind: Any, points: list[tuple[float, float]], colour: tuple[float, ...]) -> None:
        line = stamp(message.points.add(type=kind, thickness=1.5), t)
        paint(line.outline_color, colour)
        for u, v in points:
            line.points.add(x=u + _PIXEL_CENTRE, y=v + _PIXEL_CENTRE)

    for box in output.detections:
        if sighting is None or box != sighting.box:
            draw(PointsAnnotation.LINE_LOOP, _corners(box), GREY)
    if sighting is not None:
        box = sighting.box
        draw(PointsAnnotation.LINE_LOOP, _corners(box), GREEN)
        if sighting.flow is not None:
            du, dv = sighting.flow.tolist()
            draw(PointsAnnotation.LINE_STRIP, [(box.u - du, box.v - dv), (box.u, box.v)], YELLOW)
    return message


def stamp(message: Any, t: float) -> Any:
    message.timestamp.seconds, message.timestamp.nanos = divmod(nanoseconds(t), 10**9)
    return message


def paint(color: Any, rgb: tuple[float, ...]) -> None:
    color.r, color.g, color.b, color.a = *rgb, 1.0


def _corners(box: Detection) -> list[tuple[float, float]]:
    signs = (-1, -1), (1, -1), (1, 1), (-1, 1)
    return [(box.u + a * box.width / 2, box.v + b * box.height / 2) for a, b in signs]
