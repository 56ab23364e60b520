"""Measures how far the target moved in the picture between two frames, with the RAFT optical-flow network."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import length
from sttr_sitl.core.images import Tensor, cut_window_precisely
from sttr_sitl.core.stamped import Array, Detection, Frame, Image, Sighting

STOCK_RAFT_SIDE = 128
"""The window's side in pixels for torchvision's own RAFTs, which take nothing smaller."""
STOCK_RAFT_TARGET_PX = 80.0
"""The target's width in that window, which it then fills about as it fills the shipped network's."""
_HULL_SHARE = 0.125
"""Flow is read within this share of the box's width from its centre: the hull, and none of the background."""
_MAX_DISAGREEMENT_PX = 1.5
"""Flow is dropped if it is further than this from the boxes' own motion, which is good to about a pixel."""
_MAX_DISAGREEMENT_PER_SIZE = 0.08
"""That limit grows by this share of the box's size, since a larger box has a less exact centre."""
_FLOW_SIGMA_PX = 0.15
"""The flow's error on each axis: about its median on held-out pictures."""
_FLOW_SIGMA_PER_DISAGREEMENT = 0.15
"""The further error for each pixel by which the flow and the boxes disagree."""
_PIXEL_AND_NEIGHBOURS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
"""Offsets to a pixel and its right and lower neighbours, which give a rotation's local affine map."""


@dataclass(frozen=True)
class Raft:
    """A flow network, and the size of the windows that it takes."""

    network: Callable[[Tensor, Tensor], Tensor]
    """Takes two images (1, 3, side, side) in [-1, 1], and gives the flow (1, 2, side, side) of the first."""
    side: int
    """A window's side in pixels."""
    target_px: float
    """Windows are scaled so that the target is this wide in them."""

    def shift(self, first: Image, second: Image) -> Array:
        """Return how far the middle of the first window has moved in the second: (u, v) in their pixels."""
        flow = self.network(_as_input(first), _as_input(second))
        radius_px = max(1, round(self.target_px * _HULL_SHARE))
        hull = slice(self.side // 2 - radius_px, self.side // 2 + radius_px)
        return flow[0, :, hull, hull].mean(axis=(1, 2)).astype(float)


def add_flow(
    raft: Raft,
    camera: Camera,
    now: tuple[Frame, Sighting],
    before: tuple[Frame, Detection],
    before_from_now: Array,
) -> Sighting:
    """Return the present sighting with its flow, or as it was if the flow cannot be believed.

    Each window is centred on its own box, and the earlier one is turned by the camera's rotation
    `before_from_now` (3, 3). So RAFT has only the last pixel or two to find, which correct the boxes' motion.
    """
    frame, sighting = now
    old_frame, old_box = before
    centre = sighting.box.centre
    old_centre = old_box.centre
    size_px = sighting.box.size_px

    old_rays = camera.rays(centre + _PIXEL_AND_NEIGHBOURS) @ before_from_now.T
    if old_rays[0, 2] <= 0:  # this direction was behind the camera then
        return sighting
    old_pixels = camera.pixels(old_rays)
    old_frame_from_frame = (old_pixels[1:] - old_pixels[0]).T
    frame_from_window = np.eye(2) * size_px / raft.target_px
    old_frame_from_window = old_frame_from_frame @ frame_from_window
    window = cut_window_precisely(frame.image, centre, frame_from_window, raft.side)
    old_window = cut_window_precisely(old_frame.image, old_centre, old_frame_from_window, raft.side)

    correction = old_frame_from_window @ raft.shift(window, old_window)
    disagreement_px = length(correction)
    agrees = disagreement_px <= _MAX_DISAGREEMENT_PX + _MAX_DISAGREEMENT_PER_SIZE * size_px
    if not agrees:  # which is also so if the network gave NaN
        return sighting
    return replace(
        sighting,
        flow=centre - old_centre - correction,
        flow_sigma_px=_FLOW_SIGMA_PX + _FLOW_SIGMA_PER_DISAGREEMENT * disagreement_px,
    )


def _as_input(window: Image) -> Tensor:
    """Return an RGB window as RAFT takes it: (1, 3, side, side) in [-1, 1]."""
    return window.transpose(2, 0, 1)[None].astype(np.float32) / 127.5 - 1
