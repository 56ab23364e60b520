"""A frame of which only a band of rows has been drawn, since a tracker seldom reads the others."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from sttr_sitl.core.jpeg import STRIP
from sttr_sitl.core.stamped import Frame, Image

_REACH_PX, _REACH_WIDTHS = 52, 1.2
"""How far from the target a tracker reads: half its wide window, and a few pixels for its error. The window
grows with a large target. A band that is too narrow costs time, and changes no result."""


@dataclass(frozen=True)
class BandFrame(Frame):
    """Gives the same pixels as the whole frame, which is made only if they lie outside the band.

    `jpeg` is the band alone, so this must not be recorded. The whole can be made while the world is open.
    """

    band: slice
    """The rows that `jpeg` holds."""
    height: int
    make_whole: Callable[[], Frame] | None
    """None only on the way to another process."""

    @cached_property
    def image(self) -> Image:
        return self._whole.image

    def rows(self, top: int, bottom: int) -> Image:
        top, bottom, _ = slice(top, bottom).indices(self.height)
        # Colour is interpolated, which takes one more row each way.
        if self.band.start <= max(top - 1, 0) and min(bottom + 1, self.height) <= self.band.stop:
            return super().rows(top - self.band.start, max(top, bottom) - self.band.start)
        return self._whole.rows(top, bottom)

    @cached_property
    def _whole(self) -> Frame:
        assert self.make_whole is not None
        return self.make_whole()


def band_round(row: float, width_px: float, height: int) -> slice:
    """The rows that a tracker will read of a target there and that wide, in whole strips of a JPEG."""
    reach = max(_REACH_PX, _REACH_WIDTHS * width_px)
    middle = min(max(row, reach), height - reach)  # a window is moved to lie inside the picture
    first, last = int((middle - reach) // STRIP), int((middle + reach) // STRIP)
    return slice(max(first * STRIP, 0), min((last + 1) * STRIP, height))
