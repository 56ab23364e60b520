"""Each camera's frames from just before a flight went wrong and from that moment, with the truth on them."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.images import decode_jpeg, resized
from sttr_sitl.core.stamped import TIME_TOLERANCE_S, Detection
from sttr_sitl.results.step import Step
from sttr_sitl.sim.truth import TARGET

_BEFORE_S = 1.0
"""The first row of frames is this long before the moment."""
_WAIT_S = 0.3
"""A camera that gives no frame within this of a time has none then. That is more than a period at 5 Hz."""
_MAX_WIDTH = 960
"""Wider frames are shrunk, which keeps the page small."""


@dataclass(frozen=True)
class Still:
    """One picture of the page. Its sizes and places are in the camera's own pixels."""

    observer: str
    t: float
    caption: str
    width: int
    height: int
    jpeg: str = ""
    """In base 64. Empty if there was no frame."""
    boxes: tuple[Detection, ...] = ()
    taken: Detection | None = None
    """The box that was taken for the target."""
    target_px: tuple[float, ...] | None = None
    """Where the target truly was. None if it was outside the picture, or is not known."""


class Stills:
    """Picks the frames about `moment_t` from the steps that it is given. With no moment it picks none."""

    def __init__(self, camera: Camera, moment_t: float | None) -> None:
        self._camera = camera
        self._times = () if moment_t is None else (moment_t - _BEFORE_S, moment_t)
        self._found: dict[tuple[float, str], Still] = {}

    def add(self, step: Step) -> None:
        for t in self._times:
            for name in step.sensors if -TIME_TOLERANCE_S <= step.t - t <= _WAIT_S else ():
                if (t, name) not in self._found and (still := self._still(step, name)) is not None:
                    self._found[t, name] = still

    def is_past(self, t: float) -> bool:
        """Return whether no step from `t` on is wanted."""
        return all(t > wanted_t + _WAIT_S for wanted_t in self._times)

    def pictures(self, observers: Sequence[str]) -> list[Still]:
        """Return every observer's earlier frame and then its later one. Empty if no camera had any."""
        size = self._camera.width, self._camera.height
        wanted = [(t, name) for t in self._times for name in observers] if self._found else []
        return [self._found.get((t, name)) or Still(name, t, "no frame", *size) for t, name in wanted]

    def _still(self, step: Step, name: str) -> Still | None:
        frame = step.sensors[name].frame
        if frame is None or (jpeg := self._shrunk(frame.jpeg)) is None:
            return None
        output = step.outputs[name]
        view = step.views.get(name)
        point = None if view is None else view.points.get(TARGET)
        is_known = point is not None and bool(np.isfinite(point).all())
        pixel = self._camera.pixel(point) if point is not None and is_known else None
        caption = "nothing measured" if output.measurement is None else "measured"
        if is_known and pixel is None:
            caption = "the target is outside the picture"
        elif view is not None and view.occluder is not None:
            caption = f"{view.occluder.kind} is in the way"
        return Still(
            observer=name,
            t=step.t,
            caption=caption,
            width=self._camera.width,
            height=self._camera.height,
            jpeg=base64.b64encode(jpeg).decode(),
            boxes=output.detections,
            taken=output.sighting.box if output.sighting else None,
            target_px=None if pixel is None else tuple(pixel.round(1).tolist()),
        )

    def _shrunk(self, jpeg: bytes) -> bytes | None:
        """Return the picture no wider than the limit, or None if it cannot be decoded."""
        if self._camera.width <= _MAX_WIDTH:
            return jpeg or None
        try:
            image = decode_jpeg(jpeg)
        except ValueError:
            return None
        small = resized(image, _MAX_WIDTH / image.shape[1])
        return cv2.imencode(".jpg", cv2.cvtColor(small, cv2.COLOR_RGB2BGR))[1].tobytes()
