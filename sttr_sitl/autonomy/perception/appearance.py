"""The colour of the target's hull, which tells it from other things in the air once it has been lost."""

from collections import deque

import numpy as np

from sttr_sitl.autonomy.perception.windows import cut_from_frame
from sttr_sitl.core.stamped import Array, Detection, Frame

ALIKE_CHI2 = 5.0
"""The largest mismatch of a box that may be the target. On rendered airframes, 96% of its own boxes pass."""
UNLIKE_CHI2 = 10.0
"""A mismatch that outweighs a track's continuity. A white drone gives 15 to 20 against a dark one."""
_SIDE, _BOX_PX = 24, 16
"""A close-up's side, and the box's width in it. Its middle 2 × 2 is then hull, and its rim background."""
_BLACK = 10.0
"""Grey levels added before the logarithm, so that noise does not colour a dark hull."""
_AXES = np.array([[1 / 3, 1 / 3, 1 / 3], [1.0, -1.0, 0.0], [0.0, -1.0, 1.0]])
"""From log RGB to brightness, and red and blue against green. Shade changes only the first."""
_LEAST_SIGMAS = np.array([0.2, 0.05, 0.07])
"""Added to the remembered spread: what a turn to the other side of a rendered airframe changes."""
_BLEED_PX = 12.0
"""JPEG keeps colour at half resolution, so a box this narrow may have wholly its background's hue."""
_LEAST_LOOKS, _MOST_LOOKS = 10, 150
"""Enough for a median, and 15 s at the default rate: a second on the wrong thing does not move it."""


class Appearance:
    """Remembers one camera's recent looks at the target."""

    def __init__(self) -> None:
        self._looks: deque[Array] = deque(maxlen=_MOST_LOOKS)

    def learn(self, frame: Frame, box: Detection) -> None:
        """Remember a box that is known to be the target."""
        self._looks.append(self._colours(frame, box)[0])

    def forget(self) -> None:
        """Start afresh, as when the light has changed."""
        self._looks.clear()

    def mismatch(self, frame: Frame, box: Detection) -> float:
        """The χ² of a box's hull against the target's. It is 0 until there have been enough looks."""
        if len(self._looks) < _LEAST_LOOKS:
            return 0.0
        low, usual, high = np.percentile(self._looks, [16, 50, 84], axis=0)
        off, bleed = (self._colours(frame, box) - usual) / np.hypot((high - low) / 2, _LEAST_SIGMAS)
        bleed[0] = 0.0
        most = (_BLEED_PX / max(box.width, _BLEED_PX)) ** 2
        share = np.clip(off @ bleed / max(bleed @ bleed, 1e-9), 0.0, most)
        return float(((off - share * bleed) ** 2).sum())

    def _colours(self, frame: Frame, box: Detection) -> Array:
        """(2, 3): the brightness and two hues of the hull, and then of the background."""
        scale = np.eye(2) * max(box.width, box.height) / _BOX_PX
        view = cut_from_frame(frame, np.array([box.u, box.v]), scale, _SIDE)
        middle = slice(_SIDE // 2 - 1, _SIDE // 2 + 1)
        hull, rim = view[middle, middle], np.stack([view[0], view[-1], view[:, 0], view[:, -1]])
        return np.asarray(np.log(np.array([hull.mean((0, 1)), rim.mean((0, 1))]) + _BLACK) @ _AXES.T, float)
