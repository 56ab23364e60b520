"""Finds teammates in the frames, for self-calibration."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from sttr_sitl.autonomy.perception import search
from sttr_sitl.autonomy.perception.association import Candidate, Expected, Priors, identify, locate
from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import angle_between
from sttr_sitl.core.stamped import Array, Detection, Frame

SMALLEST_PX = 7.0
"""The detector finds too few that are narrower, and their widths say little."""
_WINDOW_SCORE, _SEARCH_SCORE = 0.3, 0.45
"""The least scores of a box. A whole frame holds thirty times a window's background."""
_WINDOW_SIGMA_PX = 14.0
"""A window reaches three of these from its middle. A teammate that is less certain needs a search."""
_MISSES, _MISSED_SIGMA = 5, math.radians(6)
"""After so many empty windows in a row, the expectation may be what is wrong, and is widened by this."""
_EAGER_SEARCHES, _SEARCH_EVERY_S = 8, (0.25, 2.0)
"""A search costs as much as thirty windows. So after the first few, they come at the longer interval."""


class TeammateFinder:
    """Looks at one teammate a frame, by turns, and searches the whole frame for those it cannot place."""

    def __init__(self, camera: Camera, searcher: search.Searcher) -> None:
        self._camera, self._searcher = camera, searcher
        self._tried_t: dict[int | None, float] = {}
        self._misses: Counter[int | None] = Counter()
        self._searches = 0

    def look(
        self, frame: Frame, pose: CameraPose, priors: Priors, target: Detection | None
    ) -> tuple[list[Detection], dict[int, Candidate]]:
        """Any further boxes found in this frame, and the teammates by their places in the team."""
        camera, searcher = self._camera, self._searcher
        mates = [self._widened(mate) for mate in priors.teammates]
        large = [mate for mate in mates if mate.span * camera.fx >= SMALLEST_PX]
        pixels = [(mate, camera.pixel(mate.direction @ pose.world_from_camera)) for mate in large]
        placed = [(mate, pixel) for mate, pixel in pixels if pixel is not None and self._is_placed(mate)]
        sought = any(self._is_sought(mate, pixel, pose) for mate, pixel in pixels)
        every_s = _SEARCH_EVERY_S[self._searches >= _EAGER_SEARCHES]
        tried = None
        if searcher.has_searched(frame) or (sought and searcher.is_due(frame, every_s)):
            self._searches += not searcher.has_searched(frame)
            boxes, least = searcher.whole(frame), _SEARCH_SCORE
        elif placed:
            tried, pixel = min(placed, key=lambda each: self._tried_t.get(each[0].member, -math.inf))
            self._tried_t[tried.member] = frame.t
            tight = not self._misses[tried.member] and tried.span * camera.fx <= search.TIGHT_LARGEST_PX
            boxes = search.in_window(searcher.detector, frame, camera, pixel, tried.span * camera.fx, tight)
            least = _WINDOW_SCORE
            self._misses[tried.member] += 1
        else:
            return [], {}
        whole = [box for box in boxes if box.score >= least and self._is_whole(box)]
        found = identify(
            [locate(box, camera, pose) for box in whole], replace(priors, teammates=mates), target
        )
        for member in found:
            self._misses[member] = 0
        return boxes, found

    def _widened(self, mate: Expected) -> Expected:
        lost = self._misses[mate.member] >= _MISSES
        return replace(mate, sigma=math.hypot(mate.sigma, _MISSED_SIGMA)) if lost else mate

    def _sigma(self, mate: Expected) -> float:
        """Of its direction, on the worse axis, from the calibration alone."""
        return 0.0 if mate.shared is None else float(np.linalg.norm(mate.shared[:2], axis=1).max())

    def _is_placed(self, mate: Expected) -> bool:
        return self._sigma(mate) * self._camera.fx <= _WINDOW_SIGMA_PX

    def _is_sought(self, mate: Expected, pixel: Array | None, pose: CameraPose) -> bool:
        """Whether it may be in the picture, where no window has found it."""
        if self._is_placed(mate):
            return pixel is not None and self._misses[mate.member] >= _MISSES
        off_axis = angle_between(mate.direction, pose.world_from_camera[:, 2])
        return off_axis < self._camera.widest_angle + self._sigma(mate)

    def _is_whole(self, box: Detection) -> bool:
        """A box that the picture's edge cuts has the wrong centre and width."""
        camera = self._camera
        return (
            box.width < box.u < camera.width - box.width and box.height < box.v < camera.height - box.height
        )
