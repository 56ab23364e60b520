"""Finds teammates in one camera's frames. Self-calibration compares them with their reported positions."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sttr_sitl.autonomy.perception import search
from sttr_sitl.autonomy.perception.association import Candidate, Expected, Priors, identify, locate
from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.autonomy.perception.finder import DroneFinder
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import angle_between
from sttr_sitl.core.stamped import Array, Detection, Frame

SMALLEST_PX = 7.0
"""A narrower teammate is not looked for. The detector finds too few of them, and their widths say little."""
_MIN_SCORE = 0.3
"""The least score of a box, in a window or on a drone that a search has confirmed."""
_MAX_WINDOW_SIGMA_PX = 14.0
"""A window reaches three of these from its middle. A teammate that is less certain needs a search."""
_MISSES_UNTIL_LOST = 5
"""After so many empty windows in a row, the prediction may be what is wrong."""
_LOST_SIGMA_RAD = math.radians(6)
"""The prediction of a teammate that is lost in that way is widened by this."""
_FIRST_SEARCH_S = 2.0
"""The first search for teammates lasts this long, since calibration waits for it."""
_SEARCH_S = 0.75
"""A later one lasts for a sweep, and the frames that confirm what its last tile found."""
_SEARCH_PERIOD_S = 3.0
"""The time between later searches, since each of their frames costs as much as ten windows."""


class _Projection(NamedTuple):
    """A teammate's prediction, and the pixel (u, v) on which it falls. That is None outside the picture."""

    expected: Expected
    pixel: Array | None


class TeammateFinder:
    """Looks in a window at one teammate a frame, by turns, and searches the whole frame for lost ones."""

    def __init__(self, camera: Camera, finder: DroneFinder) -> None:
        self._camera = camera
        self._finder = finder
        self._last_window_t: dict[int | None, float] = {}
        self._misses: Counter[int | None] = Counter()
        """Each teammate's empty windows in a row, by its place in the team."""
        self._first_search_t: float | None = None

    def update(
        self, frame: Frame, pose: CameraPose, priors: Priors, target: Detection | None
    ) -> tuple[list[Detection], dict[int, Candidate]]:
        """Return the boxes found in this frame, and the teammates among them by their places in the team.

        `target` is the target's box, if it was found.
        """
        camera = self._camera
        teammates = [self._widened_if_lost(expected) for expected in priors.teammates]
        projections = [
            _Projection(expected, camera.pixel(expected.direction @ pose.world_from_camera))
            for expected in teammates
            if expected.span * camera.fx >= SMALLEST_PX
        ]
        if self._finder.has_searched or (
            any(self._needs_search(each, pose) for each in projections) and self._is_time_to_search(frame.t)
        ):
            boxes = [track.box for track in self._finder.search()]
            if not self._finder.has_seen_all:  # The target could pass for a teammate that is yet to be found.
                return boxes, {}
        else:
            boxes = self._detect_in_next_window(frame, projections)
        usable = [box for box in boxes if box.score >= _MIN_SCORE and self._is_clear_of_edges(box)]
        if not usable:
            return boxes, {}
        candidates = [locate(box, camera, pose) for box in usable]
        found = identify(candidates, replace(priors, teammates=teammates), target)
        for member in found:
            self._misses[member] = 0
        return boxes, found

    def _detect_in_next_window(self, frame: Frame, projections: Sequence[_Projection]) -> list[Detection]:
        """Detect round the teammate that has waited longest. It counts as a miss until it is identified."""
        in_view = [
            (expected, pixel)
            for expected, pixel in projections
            if pixel is not None and self._fits_a_window(expected)
        ]
        if not in_view:
            return []
        expected, pixel = min(in_view, key=lambda each: self._last_window_t.get(each[0].member, -math.inf))
        size_px = expected.span * self._camera.fx
        is_easy = self._misses[expected.member] == 0 and size_px <= search.MAX_TIGHT_TARGET_PX
        window = search.WindowSize.TIGHT if is_easy else search.WindowSize.WIDE
        self._last_window_t[expected.member] = frame.t
        self._misses[expected.member] += 1
        return self._finder.in_window(pixel, size_px, window)

    def _is_time_to_search(self, t: float) -> bool:
        if self._first_search_t is None:
            self._first_search_t = t
        since_s = t - self._first_search_t
        return since_s < _FIRST_SEARCH_S or since_s % _SEARCH_PERIOD_S < _SEARCH_S

    def _needs_search(self, projection: _Projection, pose: CameraPose) -> bool:
        """Return whether a teammate may be in the picture, at a place where no window will find it."""
        expected = projection.expected
        if self._fits_a_window(expected):
            return projection.pixel is not None and self._is_lost(expected)
        off_axis = angle_between(expected.direction, pose.world_from_camera[:, 2])
        return off_axis < self._camera.widest_angle + _calibration_sigma(expected)

    def _is_lost(self, expected: Expected) -> bool:
        return self._misses[expected.member] >= _MISSES_UNTIL_LOST

    def _widened_if_lost(self, expected: Expected) -> Expected:
        if not self._is_lost(expected):
            return expected
        return replace(expected, sigma=math.hypot(expected.sigma, _LOST_SIGMA_RAD))

    def _fits_a_window(self, expected: Expected) -> bool:
        """Return whether a teammate's direction is known well enough for a window to hold it."""
        return _calibration_sigma(expected) * self._camera.fx <= _MAX_WINDOW_SIGMA_PX

    def _is_clear_of_edges(self, box: Detection) -> bool:
        """Return whether a box is well inside the picture. A cut one has the wrong centre and width."""
        camera = self._camera
        return (
            box.width < box.u < camera.width - box.width and box.height < box.v < camera.height - box.height
        )


def _calibration_sigma(expected: Expected) -> float:
    """Return the standard deviation in rad that calibration errors give a direction, on its worse axis."""
    if expected.shared is None:
        return 0.0
    return float(np.linalg.norm(expected.shared[:2], axis=1).max())
