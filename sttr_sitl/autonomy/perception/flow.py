"""RAFT: how far the target moved between two frames."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sttr_sitl.autonomy.perception.onnx_model import Tensor
from sttr_sitl.autonomy.perception.windows import cut_from_frame
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import length
from sttr_sitl.core.stamped import Array, Detection, Frame, Image, Sighting

_CORE = 0.125
"""Flow is read within this share of the box's width from its centre: the hull, and none of the background."""
_AGREEMENT_PX, _AGREEMENT_SHARE = 1.5, 0.08
"""Flow is dropped if it is further from the boxes' own motion than these pixels plus this share of a box."""
_SIGMA_PX, _SIGMA_PER_DISAGREEMENT = 0.15, 0.15
"""The flow's error per axis: about its median on held-out pictures, and more where the boxes disagree."""
_NUDGES = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
"""A pixel and its two neighbours, from which the rotation's local affine map is found."""


@dataclass(frozen=True)
class Raft:
    """A flow network, and the size of the windows that it takes."""

    network: Callable[[Tensor, Tensor], Tensor]
    """Two images (1, 3, side, side) in [-1, 1] to the flow (1, 2, side, side) of the first."""
    side: int
    target_px: float
    """Windows are scaled so that the target is this wide in them."""

    def shift(self, first: Image, second: Image) -> Array:
        """The motion of what is in the middle of the first window."""
        tensors = (
            window.transpose(2, 0, 1)[None].astype(np.float32) / 127.5 - 1 for window in (first, second)
        )
        reach = max(1, round(self.target_px * _CORE))
        core = slice(self.side // 2 - reach, self.side // 2 + reach)
        return self.network(*tensors)[0, :, core, core].mean(axis=(1, 2)).astype(float)


def add_flow(
    raft: Raft,
    camera: Camera,
    now: tuple[Frame, Sighting],
    before: tuple[Frame, Detection],
    before_from_now: Array,
) -> Sighting:
    """The sighting with its flow, or as it was if the flow cannot be believed.

    Each window is centred on its own box, and the earlier one is turned by the camera's rotation,
    so RAFT has only the last pixel or two to find.
    """
    (frame, sighting), (old_frame, old_box) = now, before
    box = sighting.box
    centre, old_centre = np.array([box.u, box.v]), np.array([old_box.u, old_box.v])
    turned = camera.rays(centre + _NUDGES) @ before_from_now.T
    if turned[0, 2] <= 0:
        return sighting
    moved = camera.pixels(turned)
    size = max(box.width, box.height)
    frame_from_window = np.eye(2) * size / raft.target_px
    old_from_window = (moved[1:] - moved[0]).T @ frame_from_window
    windows = (
        cut_from_frame(frame, centre, frame_from_window, raft.side),
        cut_from_frame(old_frame, old_centre, old_from_window, raft.side),
    )
    correction = old_from_window @ raft.shift(*windows)
    if not length(correction) <= _AGREEMENT_PX + _AGREEMENT_SHARE * size:
        return sighting
    sigma = _SIGMA_PX + _SIGMA_PER_DISAGREEMENT * length(correction)
    return replace(sighting, flow=centre - old_centre - correction, flow_sigma_px=sigma)
