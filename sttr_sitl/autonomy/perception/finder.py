"""Finds the drones in a sequence of frames, with no knowledge of where they should be.

The detector's boxes, weak ones too, begin tentative tracks, and `tentative.py` says when one is confirmed.
Flights, `perceive` and `detect --sequence` all search with this.
"""

import importlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from sttr_sitl.autonomy.perception.background import Patch
from sttr_sitl.autonomy.perception.detector import Detector, VerifiedDetector, on_same_drone, verify
from sttr_sitl.autonomy.perception.motion import History, carried
from sttr_sitl.autonomy.perception.search import (
    SWEEP_S,
    Sweep,
    WindowSize,
    in_tile,
    in_window,
    tiles_of,
)
from sttr_sitl.autonomy.perception.tentative import STAYED_S, Track
from sttr_sitl.core.stamped import Array, Detection, Frame, Image

_FIXED_COST_S = 0.028
"""What a frame of a search takes on one core at 1280 × 720, without its windows and verdicts."""
_WINDOW_COST_S = 0.009
"""The time allowed for each window, with half a verdict. It is three times what they take."""
_NEW_TRACKS_PER_S = 45
"""A search begins so many tentative tracks a second, however many frames share them."""
_LEAST_TRACKS = 9
"""It has room for so many tracks, which holds the target and five teammates, and some clutter."""
_TRACKS_PER_NEW_TRACK = 3
"""It keeps as many tracks as begin in this many frames, which is as long as confirming one takes."""
_STALENESS_LOG_ODDS_PER_S = 10.0
"""A track that has waited for a window gains this in the queue, so that sure tracks take turns with it."""


@dataclass(frozen=True)
class Effort:
    """How much work one frame of a search may take. The likeliest tracks get it."""

    sweep_frames: int
    """The frames over which the tiles of one whole frame are spread."""
    new_tracks: int
    windows: int
    """Windows on tracks that this frame's tiles leave out."""
    verified: int

    @classmethod
    def in_flight(cls, rate_hz: float) -> "Effort":
        """Return the effort that keeps up with a camera of that rate."""
        windows = max(round((1 / rate_hz - _FIXED_COST_S) / _WINDOW_COST_S), 1)
        return cls(
            sweep_frames=max(math.floor(SWEEP_S * rate_hz), 1),
            new_tracks=max(round(_NEW_TRACKS_PER_S / rate_hz), 1),
            windows=windows,
            verified=max(windows // 2, 1),
        )


ON_FOOTAGE = Effort(sweep_frames=1, new_tracks=12, windows=0, verified=6)
"""Footage has no deadline, so each frame is searched whole."""


class DroneFinder:
    """Looks at one camera's frames. Give it each with `observe`, and then ask for windows or a search."""

    def __init__(self, detector: Detector, effort: Effort) -> None:
        importlib.import_module("scipy.optimize")  # or the first search would wait for it
        self.history = History()
        self._detector = detector
        self._verifier = detector.verifier if isinstance(detector, VerifiedDetector) else None
        self._effort = effort
        self._sweep = Sweep(effort.sweep_frames)
        self._numbers = itertools.count()
        self._tracks: list[Track] = []
        """The likeliest is first."""
        self._frame = Frame(-math.inf, pixels=None, jpeg=b"")
        self._searched_frames = 0
        """How many frames in a row have been searched."""
        self.has_searched = False
        """Whether the newest frame has been searched already, so that `search` costs nothing."""

    @property
    def grey(self) -> Image:
        """The newest frame in grey."""
        return self.history.frames[-1].grey

    @property
    def has_seen_all(self) -> bool:
        """Whether this search has covered the whole frame, and has had a frame to confirm the last of it.

        Until then, a drone that it has found may have a likelier rival that it has not.
        """
        return self._searched_frames > self._effort.sweep_frames

    @property
    def likely_boxes(self) -> list[Detection]:
        """The last box of each track that is likelier than not to be a drone, even after one frame."""
        return [track.box for track in self._tracks if track.log_odds > 0]

    def observe(self, frame: Frame, previous_from_now: Array | None = None) -> None:
        """Take the next frame. With a gyro, give the homography (3, 3) to the previous frame's pixels."""
        self.history.add(frame.t, frame.image, previous_from_now)
        if not self.has_searched or len(self.history.frames) == 1:
            self._sweep.restart()
            self._searched_frames = 0
        self._frame = frame
        self.has_searched = False
        self._tracks = [track for track in self._tracks if track.is_alive(self.history)]

    def in_window(self, pixel: Array, size_px: float, window: WindowSize) -> list[Detection]:
        """Return the boxes in a window of the newest frame, round `pixel` (u, v)."""
        return in_window(self._detector, self._frame.image, pixel, size_px, window, self.history)

    def has_stayed(self, box: Detection) -> bool:
        """Return whether what a box holds was fixed to the same scenery a moment ago."""
        earlier = self.history.aged(STAYED_S)
        if earlier is self.history.frames[-1]:
            return False
        earlier_from_now = self.history.homography_to(earlier.t)
        return Patch(self.grey, box).is_fixed(
            earlier.grey, carried(box.centre, earlier_from_now), earlier_from_now
        )

    def search(self, first_near: Array | None = None) -> list[Track]:
        """Return the confirmed tracks with a box in the newest frame. A sweep begins at `first_near`."""
        if not self.has_searched:
            self.has_searched = True
            self._searched_frames += 1
            self._update(first_near)
        return [track for track in self._tracks if track.confirmed and track.frame is self._frame]

    def _update(self, first_near: Array | None) -> None:
        frame = self._frame
        history = self.history
        tiles = self._sweep.next_tiles(tiles_of(self._detector, *self.grey.shape[::-1]), first_near)
        boxes = [box for tile in tiles for box in in_tile(self._detector, frame.image, tile, history)]
        predicted = {track: track.predict(history) for track in self._tracks}
        looked_at = [
            track
            for track, pixel in predicted.items()
            if any(tile.shrink == 1 and tile.distance_px(pixel) == 0 for tile in tiles)
        ]
        left_out = [track for track in self._tracks if track not in looked_at and track.is_hopeful]
        left_out.sort(key=lambda track: -min(track.log_odds, 0) + _STALENESS_LOG_ODDS_PER_S * track.looked_t)
        for track in left_out[: self._effort.windows]:
            looked_at.append(track)
            boxes += self.in_window(predicted[track], track.box.size_px, track.window(frame.t))

        boxes = _distinct(boxes, most=len(self._tracks) + self._effort.new_tracks)
        costs = [[track.cost(pixel, box, frame) for box in boxes] for track, pixel in predicted.items()]
        matches = dict(_assignment(np.reshape(costs, (len(predicted), len(boxes)))))
        for row, track in enumerate(self._tracks):
            if (
                row in matches
                and track.confirmed
                and track.is_moving
                and self.has_stayed(boxes[matches[row]])
            ):
                del matches[row]
            if row in matches:
                track.extend(frame, boxes[matches[row]], history)
            elif track in looked_at:
                track.miss(frame.t)
        unmatched = [box for column, box in enumerate(boxes) if column not in matches.values()]
        self._tracks += [
            Track(next(self._numbers), frame, box, history) for box in unmatched[: self._effort.new_tracks]
        ]
        self._verify()
        for track in self._tracks:
            track.judge()
        self._tracks.sort(key=lambda track: -track.log_odds)
        del self._tracks[max(_TRACKS_PER_NEW_TRACK * self._effort.new_tracks, _LEAST_TRACKS) :]

    def _verify(self) -> None:
        """Ask the verifier about the likeliest of this frame's boxes. Sure tracks need it least."""
        due = [track for track in self._tracks if track.frame is self._frame and track.is_hopeful]
        due = sorted(due, key=lambda track: 2 * len(track.verdicts) - min(track.log_odds, 0))[
            : self._effort.verified
        ]
        if self._verifier is not None and due:
            verdicts = verify(self._verifier, self._frame.image, [track.box for track in due])
            for track, verdict in zip(due, verdicts.tolist(), strict=True):
                track.verdicts.append(verdict)


def _distinct(boxes: Sequence[Detection], most: int) -> list[Detection]:
    """Return one box for each of the `most` best things, the best first."""
    kept: list[Detection] = []
    for box in sorted(boxes, key=lambda box: (-box.score, -box.width)):
        if len(kept) < most and not any(on_same_drone(box, better) for better in kept):
            kept.append(box)
    return kept


def _assignment(costs: Array) -> list[tuple[int, int]]:
    """Pair as many rows with columns as have finite costs, at the least cost in all."""
    possible = np.isfinite(costs)
    dearer_than_any_pairing = costs[possible].sum() + 1
    rows, columns = scipy.optimize.linear_sum_assignment(np.where(possible, costs, dearer_than_any_pairing))
    return [
        (int(row), int(column)) for row, column in zip(rows, columns, strict=True) if possible[row, column]
    ]
