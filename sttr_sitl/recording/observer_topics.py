"""The topics that hold one observer's period: its sensors, its frame and what it did."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from foxglove_schemas_protobuf.CompressedImage_pb2 import CompressedImage

from sttr_sitl.autonomy.observer import Output
from sttr_sitl.core.stamped import Frame, Sensors
from sttr_sitl.recording import foxglove
from sttr_sitl.recording.codec import decode


@dataclass(frozen=True)
class Inputs:
    """An observer's sensors. The frame goes on a topic of its own, and only its time here."""

    sensors: Sensors
    frame_t: float | None


def observer_messages(name: str, sensors: Sensors, output: Output) -> dict[str, object]:
    """By topic."""
    frame = sensors.frame
    messages = {f"/{name}/input": Inputs(sensors, frame.t if frame else None), f"/{name}/output": output}
    if frame:
        messages[f"/{name}/image"] = foxglove.image(frame.t, name, frame.jpeg)
        messages[f"/{name}/annotations"] = foxglove.annotations(frame.t, output)
    return messages


def read_observer(messages: Mapping[str, bytes], name: str, pixels: bool) -> tuple[Sensors, Output]:
    """The inverse. With `pixels=False`, the frame is not decoded, and so not checked."""
    inputs = decode(messages[f"/{name}/input"], Inputs)
    frame = None
    if inputs.frame_t is not None:
        frame = Frame(inputs.frame_t, None, CompressedImage.FromString(messages[f"/{name}/image"]).data)
        frame = replace(frame, pixels=frame.image) if pixels else frame
    return replace(inputs.sensors, frame=frame), decode(messages[f"/{name}/output"], Output)
